from trackd.jit import _IMPORT, _ROOT, source_stamp
from trackd.measurement.gating import gate


def test_a_kernels_cache_is_keyed_by_the_modules_that_it_calls():
    assert gate._cache._cache_file._source_stamp == source_stamp("measurement.gating")
    assert b"numerics.linalg" in _IMPORT.findall((_ROOT / "measurement/gating.py").read_bytes())

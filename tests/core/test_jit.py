from trackd.jit import _IMPORT, _ROOT, source_stamp
from trackd.models.gating import gate


def test_a_kernels_cache_is_keyed_by_the_modules_that_it_calls():
    assert gate._cache._cache_file._source_stamp == source_stamp("models.gating")
    assert b"models.linalg" in _IMPORT.findall((_ROOT / "models/gating.py").read_bytes())

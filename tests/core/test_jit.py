import copy
import pickle

import numba

from trackd.jit import _IMPORT, _ROOT, source_stamp
from trackd.measurement.gating import gate


def test_a_kernels_cache_is_keyed_by_the_modules_that_it_calls():
    assert gate._cache._cache_file._source_stamp == source_stamp("measurement.gating")
    assert b"numerics.linalg" in _IMPORT.findall((_ROOT / "measurement/gating.py").read_bytes())


def test_an_old_cache_that_names_a_renamed_class_is_passed_over(tmp_path):
    index = copy.copy(gate._cache._cache_file)
    index._index_path = tmp_path / "old.nbi"
    index._index_path.write_bytes(pickle.dumps(numba.__version__) + b"ctrackd.jit\nGone\n.")
    assert index._load_index() == {}

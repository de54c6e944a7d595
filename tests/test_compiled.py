import runpy

import pytest


@pytest.mark.parametrize(("ending", "kept"), [("nbi", 0), ("nbc", 0), ("nbc", 100)])
def test_a_damaged_cache_is_dropped_and_written_again(tmp_path, monkeypatch, ending, kept):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    source = tmp_path / "loop.py"
    source.write_text("from gnss_huber._compiled import kernel\n@kernel\ndef double(x):\n    return 2 * x\n")

    def loads_from_cache():
        double = runpy.run_path(source, run_name=__name__)["double"]
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    assert not loads_from_cache()
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[:kept])
    assert [loads_from_cache(), loads_from_cache()] == [False, True]

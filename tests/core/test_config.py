import pytest

from trackd import ConfigError, load_config

TEXT = """# café
[tracker]
period = 1
region = [[0, 100], [0, 100]]
[sensors.radar-1]
kind = "range-bearing"
noise = [8, 0.008]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "trackd.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "trackd.toml"


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("tracker.windw=3", ["tracker.windw = 3", "did you mean 'window'"]),
        ("tracker.filter=intervall", ["tracker.filter = 'intervall'", "did you mean 'interval'"]),
        ("sensors.radar-1.nois=[1]", ["sensors.radar-1.nois", "did you mean 'noise'"]),
        ("target.speed=3", ["did you mean 'targets'"]),
        ("tracker.period=-1", ["tracker.period = -1", "greater than 0"]),
        ("tracker.period=nan", ["tracker.period = nan"]),
        ("tracker.period=true", ["tracker.period = True"]),
        ("tracker.region=[[5, 1], [0, 1]]", ["tracker.region", "low < high"]),
        ("sensors.radar-1.noise=[1]", ["sensors.radar-1.noise = [1.0]", "[range, bearing]"]),
        ("sensors.radar-1.field_of_view=90", ["field_of_view = 90", "angle_unit"]),
        ("mqtt.prefix=a/#", ["mqtt.prefix", "wildcards"]),
        ("version=2", ["version = 2"]),
        ("tracker.window", ["KEY=VALUE"]),
    ],
)
def test_errors_name_the_key_the_value_and_the_way_out(path, override, words):
    with pytest.raises(ConfigError) as caught:
        load_config(path, [override])
    assert [word for word in words if word not in str(caught.value)] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_reads_the_same_however_it_was_saved(path, encoding):
    clean = load_config(path)
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == clean


def test_overrides_take_words_numbers_and_lists(path):
    overrides = ["tracker.filter=ifilter", "targets.speed=3", "sensors.radar-1.position=[1, 2]"]
    config = load_config(path, overrides)
    assert (config.tracker.filter, config.targets.speed) == ("ifilter", 3)
    assert config.sensors["radar-1"].position == [1, 2]

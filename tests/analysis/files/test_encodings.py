import pytest

from temcal.analysis.files.log import read_log


@pytest.mark.parametrize(
    ("encoding", "time", "name", "unit"),
    [
        ("gbk", "时间", "环境温度", "℃"),
        ("gbk", "Time", "CH1", "℃"),
        ("gbk", "Time", "CH1", "°C"),
        ("cp949", "Time", "실내 온도", "℃"),
        ("cp949", "Time", "CH1", "°C"),
        ("cp932", "時刻", "室温", "℃"),
        ("cp1252", "Time", "CALIBRAÇÃO", "°C"),
        ("cp1252", "Zeit", "Maßgröße Kühlöl", "°C"),
        ("utf-8", "时间", "温度", "°C"),
    ],
)
def test_names_and_degree_signs_survive(tmp_path, encoding, time, name, unit):
    text = f"{time},{name}({unit})\n2026-03-01T09:00Z,21.5\n2026-03-01T09:01Z,21.6\n"
    (path := tmp_path / "log.csv").write_text(text, encoding=encoding)
    log = read_log(path)
    assert (log.encoding, log.columns[0].name, log.columns[0].unit) == (encoding, name, "degC")
    assert any("--encoding" in note for note in log.notes) == (encoding in ("gbk", "cp949"))


@pytest.mark.parametrize("degree", ["ﾟ", "゜"])
def test_a_japanese_sound_mark_serves_as_a_degree_sign(tmp_path, degree):
    text = f"Time,CH1 {degree}F\n2026-03-01T09:00Z,77\n2026-03-01T09:01Z,77\n"
    (path := tmp_path / "log.csv").write_text(text, encoding="cp932")
    assert read_log(path).column("CH1").values.tolist() == [25, 25]

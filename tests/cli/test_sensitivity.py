"""`gwjax sensitivity`."""

from gwjax.cli import main


def test_a_detection_of_0_is_refused_and_not_taken_for_none(measles_fit, tmp_path, capsys):
    measles_fit.save(tmp_path)
    assert main(["sensitivity", str(tmp_path), "--detection", "0"]) == 2
    assert "detection" in capsys.readouterr().err

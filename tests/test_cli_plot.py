from made_up_results import results

from stecal import write_result
from stecal.cli import main


def test_chosen_stations_of_a_saved_network_are_drawn(tmp_path, capsys):
    write_result(results(), tmp_path / "net.nc")
    command = ["plot", str(tmp_path / "net.nc"), "--kind", "vtec", "-o", str(tmp_path / "a.svg")]
    assert main(command) == 0
    assert "2 stations" in (tmp_path / "a.svg").read_text("utf-8")
    assert main([*command, "--stations", "bbbb"]) == 0
    assert "BBBB, satellite method" in (tmp_path / "a.svg").read_text("utf-8")
    assert main([*command, "--stations", "CCCC"]) == 1
    assert "no CCCC, only AAAA BBBB" in capsys.readouterr().err

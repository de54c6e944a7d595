"""A config that two editors have saved, each in its own encoding."""

from pathlib import Path

from gnss_huber.readers.config import load_settings


def test_a_windows_byte_in_a_comment_leaves_a_utf8_file_name_whole(tmp_path):
    config = tmp_path / "job.toml"
    config.write_bytes("# mask 15°\n".encode("cp1252") + 'antex = "étalonnage.atx"\n'.encode())
    assert Path(load_settings(config, {}).antex).name == "étalonnage.atx"

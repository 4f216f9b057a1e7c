import ssl
from datetime import timedelta

import pytest

from neurochorus.dsp.errors import InputError
from neurochorus.service.config import ServerSettings
from neurochorus.service.server import certificate


def made(folder, host="127.0.0.1"):
    server = certificate.with_own_certificate(ServerSettings(https=True, host=host, data_dir=folder))
    ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(server.certificate, server.key)
    return certificate.fingerprint(server.certificate)


def test_it_is_kept_until_it_no_longer_serves(tmp_path, monkeypatch):
    first = made(tmp_path)
    assert made(tmp_path) == first
    assert (tmp_path / "https/key.pem").stat().st_mode & 0o077 == 0
    at_school = made(tmp_path, "127.0.0.9")
    assert first != at_school == made(tmp_path) == made(tmp_path, "127.0.0.9")
    (tmp_path / "https/key.pem").write_text("damaged")
    assert (mended := made(tmp_path)) != at_school
    monkeypatch.setattr(certificate, "_RENEWED_BEFORE", timedelta(days=900))
    assert made(tmp_path) != mended


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--data-dir"):
        made(tmp_path / "file")

import pytest

from app.cli.main import main
from app.store import Caller, InvalidError, UnauthorizedError
from app.store.models import api_keys


def test_keys_are_stored_hashed_and_revoking_the_last_does_not_open_the_service(backend):
    keys = backend.keys
    assert keys.authenticate(None) == Caller("default", anonymous=True)
    key, token = keys.create("ann")
    assert keys.authenticate(token) == Caller("ann", anonymous=False)
    assert token[-32:] not in str(backend.database.rows(api_keys.select()))
    for wrong in (None, "", token[:-1], "\0\ud800"):
        with pytest.raises(UnauthorizedError):
            keys.authenticate(wrong)
    keys.revoke(key.id)
    for refused in (token, None):
        with pytest.raises(UnauthorizedError):
            keys.authenticate(refused)
    with pytest.raises(InvalidError):
        keys.create("ann\nbob")


def test_the_keys_command(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("app.logs.configure", lambda config: None)  # pytest owns the handlers.

    def keys(*words):
        code = main(["keys", *words, "--data-dir", str(tmp_path / "a folder?")])
        return code, *capsys.readouterr()

    code, _, error = keys("list")
    assert code == 1
    assert "There is no database" in error
    token = keys("create", "ann", "--name", "laptop")[1].strip()
    key_id, _, *rest = keys("list")[1].splitlines()[1].split()
    assert rest == ["active", "ann", "laptop"]
    assert token.startswith(f"tf_{key_id}_")
    assert keys("revoke", "unknown")[0] == 1
    assert keys("revoke", token)[0] == 0
    assert "revoked" in keys("list")[1]

import json
import logging

import pytest
from pydantic import ValidationError

from app import logs
from app.config import Config
from tests.support.receiver import new_secret


@pytest.mark.parametrize("formatter", [logs.JsonFormatter(), logs.TextFormatter()])
def test_no_secret_reaches_a_log(formatter):
    text = (
        "redis://:hunter2@host/0 postgresql://ann:p@hunter2@host/d?password=hunter2 "
        f"tf_0123456789ab_{'hunter2' * 9} whsec_{'hunter2' * 6}"
    )
    error = (ValueError, ValueError(text), None)
    record = logging.makeLogRecord({"msg": text, "levelname": "", "exc_info": error, "why": text})
    line = formatter.format(record)
    assert "hunter2" not in line
    assert line.count("redis://***@host/0") == 3


def test_a_record_is_one_line_with_its_context():
    record = logging.makeLogRecord({"msg": "done", "levelname": "INFO", "path": "/a\nb", "n": 2})
    with logs.context(request_id="r"), logs.context(job_id="j"):
        lines = logs.JsonFormatter().format(record), logs.TextFormatter().format(record)
    assert all("\n" not in line for line in lines)
    fields = {"message": "done", "request_id": "r", "job_id": "j", "path": "/a\nb", "n": 2}
    assert fields.items() <= json.loads(lines[0]).items()
    assert "job_id" not in logs.JsonFormatter().format(record)


def test_settings_pass_to_another_process_and_hide_their_secrets(monkeypatch):
    config = Config(
        database_url="postgresql://a:hunter2@b/c",
        webhook_secret=new_secret(),
        webhook_hosts="A.test, b.test",
        max_upload_bytes="1MiB",
        allow_anonymous=True,
    )
    assert (config.webhook_hosts, config.max_upload_bytes) == (("a.test", "b.test"), 1 << 20)
    assert "hunter2" not in repr(config)
    for name, value in config.environment().items():
        monkeypatch.setenv(name, value)
    assert Config().model_dump() == config.model_dump()


@pytest.mark.parametrize(
    "setting",
    [
        {"broker_url": "amqp://a:hunter2@b"},
        {"broker_url": "redis://:hunter2/x@b"},
        {"broker_url": "redis://hunter2:1#x@b"},
        {"webhook_secret": "hunter2"},
    ],
)
def test_an_unusable_secret_is_refused_without_being_shown(setting):
    with pytest.raises(ValidationError) as refusal:
        Config(**setting)
    assert "hunter2" not in str(refusal.value)

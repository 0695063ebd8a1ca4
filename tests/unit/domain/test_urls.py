import pytest

from bot.domain.common.errors import BadRequest
from bot.domain.common.urls import check_callback


@pytest.mark.parametrize("url", ["https://run.example.com/hooks", "https://RUN.example.com:443/hooks/81?a=../b"])
def test_a_callback_url_under_an_allowed_one(url):
    assert check_callback(url, ["https://run.example.com/hooks"]) is None


@pytest.mark.parametrize(
    "url",
    ["https://run.example.com/hooksx", "https://run.example.com/", "http://run.example.com/hooks/",
     "https://run.example.com:8443/hooks/", "https://run.example.com.other.example/hooks/",
     "https://run.example.com@other.example/hooks/", "https://other.example\\@run.example.com/hooks/",
     "https://run.example.com/hooks/../admin", "https://run.example.com/hooks/%2e%2E/admin",
     "https://run.example.com/hooks/..;/admin", "https://run.example.com/hooks/\r\nHost: x",
     "https://run.example.com:port/hooks/", "https://[run/hooks/", "file:///hooks/", ""],
)  # fmt: skip
def test_a_callback_url_that_only_looks_allowed(url):
    with pytest.raises(BadRequest, match="callback_url"):
        check_callback(url, ["https://run.example.com/hooks"])

"""Telling paths from URLs, and showing either without secrets."""

import os
import re

# What stands before the @ is a user and a password, except in Azure's URLs: there, the container.
_USER = re.compile(r"(?<=://)(?<!abfs://)(?<!abfss://)(?<!az://)[^/]*@|(?<=://)[^/]*:[^/]*@")


def is_url(text: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+(://|::)", text) is not None


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def plain(url: str) -> str:
    """The path for a URL that names this machine's disk; anything else as it is."""
    return re.sub(r"^(file|local)://", "", url)


def shown(url: str) -> str:
    """A path as short as it can be, or a URL without password and signature."""
    if not is_url(url):
        return url.removeprefix(os.path.join(os.getcwd(), ""))
    return _USER.sub("", url).partition("?")[0]

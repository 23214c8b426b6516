"""Logging in and out."""

import re

from flask import Blueprint, redirect, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import TooManyRequests, Unauthorized

from tieline.web.context import desk, page

routes = Blueprint("login", __name__)

# Anything else could send a person who has just logged in to another site.
_OWN_PAGE = re.compile(r"(networks|runs|studies)/[^\s\\]*")


@routes.get("/login")
def form() -> str:
    return page("login", complaint=None, name="", onward=_onward())


@routes.post("/login")
def log_in() -> ResponseReturnValue:
    name, response = request.form.get("name", ""), redirect(f"./{_onward()}", 303)
    try:
        desk().gate.log_in(request, response, name, request.form.get("password", ""))
    except (Unauthorized, TooManyRequests) as refusal:
        return page("login", complaint=refusal.description, name=name, onward=_onward()), refusal.code or 401
    return response


@routes.post("/logout")
def log_out() -> ResponseReturnValue:
    response = redirect("./", 303)
    desk().gate.log_out(request, response)
    return response


def _onward() -> str:
    wanted = request.values.get("next", "")
    return wanted if _OWN_PAGE.fullmatch(wanted) and wanted.isprintable() and ".." not in wanted else ""

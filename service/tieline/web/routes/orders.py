"""The switching order, to print and to save: a run's, or a network's newest."""

from urllib.parse import quote

from flask import Blueprint, Response
from flask.typing import ResponseReturnValue

from tieline.web.board import Board
from tieline.web.context import desk, page
from tieline.web.order import HEADER, order_rows
from tieline.web.spreadsheet import as_csv, as_xlsx

routes = Blueprint("orders", __name__)

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


@routes.get("/runs/<run_id>/order")
@routes.get("/runs/<run_id>/order.<any(csv, xlsx):form>")
def of_run(run_id: str, form: str | None = None) -> ResponseReturnValue:
    return _order(desk().board(run_id), f"runs/{quote(run_id)}", form)


@routes.get("/networks/<name>/order")
@routes.get("/networks/<name>/order.<any(csv, xlsx):form>")
def of_network(name: str, form: str | None = None) -> ResponseReturnValue:
    board = desk().newest_board(name)
    return _order(board, f"networks/{quote(board.advice.network)}", form)


def _order(board: Board, path: str, form: str | None) -> ResponseReturnValue:
    advice, places = board.advice, desk().pictures.places(board)
    if form is None:
        return page("order", board=board, places=places, path=path)
    # A program that reads a run's CSV takes every row for a step of that run.
    rows = order_rows(board, places, is_whole=form == "xlsx" or path.startswith("networks/"))
    name = quote(f"switching-order-{advice.network}-{advice.id}.{form}", safe="")
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
    if form == "csv":
        return Response(as_csv(HEADER, rows), headers=headers, content_type="text/csv; charset=utf-8")
    return Response(as_xlsx("Switching order", HEADER, rows), headers=headers, content_type=_XLSX)

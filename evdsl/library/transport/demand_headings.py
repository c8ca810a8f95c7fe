"""The headings that lists of orders and requests have, in firms' exports and in research data."""

import re

from evdsl.data import headers
from evdsl.data.grid import Grid, TextColumn, tidy
from evdsl.diagnostics import SpecError
from evdsl.library import sources
from evdsl.library.transport import coordinates

_OPENS = (
    *("open", "earliest", "ready_time", "ready", "tw_early", "tw_start", "tw_open", "tw_begin", "tw_from"),
    *("window_start", "window_open", "window_opens", "window_from", "time_window_start", "time_window_from"),
    *("time_from", "earliest_time", "earliest_start", "earliest_arrival", "opening_time", "open_time", "not_before"),
)
_CLOSES = (
    *("close", "latest", "due_time", "due_date", "due", "deadline", "tw_late", "tw_end", "tw_close", "tw_to"),
    *("window_end", "window_close", "window_closes", "window_to", "time_window_end", "time_window_to"),
    *("time_to", "latest_time", "latest_start", "latest_arrival", "closing_time", "close_time", "not_after"),
)
_SERVICE = ("service_time", "service_duration", "stop_duration", "dwell", "dwell_time", "handling_time")
_ORIGINS = (*sources.ORIGINS, "pickup_node", "pickup_stop", "pickup_location")
_DESTINATIONS = (
    *sources.DESTINATIONS,
    *(f"{end}_{word}" for end in ("dropoff", "delivery") for word in ("node", "stop", "location")),
)
_AMOUNT_WORDS = ("demand", "amount", "quantity", "qty", "weight", "load")
_ORDERS = ("order_id", "order_no", "order_number")

# A bare `weight` or `quantity` doesn't say which way it goes, so it is left to the warning.
HEADINGS = {
    "picked_up_at": ("tpep_pickup_datetime", "lpep_pickup_datetime", "pickup_datetime"),
    "pickup_zone": ("PULocationID", "pickup_location_id"),
    "dropoff_zone": ("DOLocationID", "dropoff_location_id"),
    "passenger_count": ("passengers",),
    "origin": _ORIGINS,
    "destination": _DESTINATIONS,
    "trips": ("flow", "riders", "count"),
    "stop": ("node", "name", "zone", "id", "customer"),
    "pickup": ("pickups", "pickup_mean", "boardings", *(f"pickup_{word}" for word in _AMOUNT_WORDS)),
    "dropoff": (
        *("dropoffs", "dropoff_mean", "delivery", "demand", "deliveries", "alightings"),
        *(f"{end}_{word}" for end in ("dropoff", "delivery") for word in _AMOUNT_WORDS),
    ),
    "pickup_sd": ("pickup_std",),
    "dropoff_sd": ("dropoff_std", "delivery_sd", "demand_sd", "demand_std"),
    "opens": (*_OPENS, "earliest_delivery", "delivery_window_start"),
    "closes": (*_CLOSES, "latest_delivery", "delivery_window_end", "deliver_by"),
    "window": ("time_window", "delivery_window", "time_slot", "opening_hours"),
    "service": (*_SERVICE, "unloading_time", "unload_time"),
    "order": _ORDERS,
    "optional": (),
    "place": ("customer_id", "customer_no", "stop_id", "node_id", "location", "site"),
}


def _window_headings(ends: tuple[str, ...], side: str, superlative: str, words: tuple[str, ...]) -> tuple[str, ...]:
    """Such as `earliest_pickup`, `pickup_earliest` and `pickup_tw_start`."""
    after = (side, superlative, *words, *(f"{prefix}_{word}" for prefix in ("tw", "window") for word in words))
    return (*(f"{end}_{word}" for end in ends for word in after), *(f"{superlative}_{end}" for end in ends))


_AT_ORIGIN, _AT_DESTINATION = ("pickup", "origin"), ("dropoff", "delivery", "destination")
_EARLY, _LATE = ("opens", "earliest", ("start", "early", "open")), ("closes", "latest", ("end", "late", "close"))
REQUEST_HEADINGS = {
    "origin": _ORIGINS,
    "destination": _DESTINATIONS,
    "trips": ("flow", "riders", "count", "passengers", "amount", "quantity", "demand", "load", "qty", "party_size"),
    "trips_sd": ("riders_sd", "amount_sd"),
    "request": ("name", "id", "request_id", "order", *_ORDERS),
    "pickup_opens": (*_window_headings(_AT_ORIGIN, *_EARLY), "opens", "earliest", "ready_time", "ready"),
    "pickup_closes": (*_window_headings(_AT_ORIGIN, *_LATE), "closes", "latest"),
    "dropoff_opens": (*_window_headings(_AT_DESTINATION, *_EARLY), "earliest_arrival"),
    "dropoff_closes": (
        *_window_headings(_AT_DESTINATION, *_LATE),
        *("due", "due_date", "due_time", "deadline", "latest_arrival", "deliver_by"),
    ),
    "pickup_window": (),
    "dropoff_window": ("delivery_window",),
    "pickup_service": ("origin_service", "pickup_service_time", "loading_time"),
    "dropoff_service": (
        *("destination_service", "delivery_service", "dropoff_service_time", "delivery_service_time"),
        "unloading_time",
    ),
    "service": _SERVICE,
    "longest_ride": ("max_ride", "max_ride_time", "maximum_ride_time"),
    "optional": (),
}
# Solomon's coordinates, which are no loss where the network comes from elsewhere. The first tells the format.
_SOLOMON = ("CUST NO.", "XCOORD.", "YCOORD.")
_BETWEEN = re.compile(r" [-\u2013] | to |(?<=[\dmM])[-\u2013](?=\d\d?[:h.]\d\d|\d+ ?(?:[aApP][mM])?$)")


def with_usual_forms(grid: Grid) -> Grid:
    """A demand's grid, with each window that is written in one cell, such as `08:00-12:00`, in two columns."""
    sources.note_format(grid, _SOLOMON[:1], _SOLOMON)
    for end in ("", "pickup_", "dropoff_"):
        found = headers.positions(grid.header, f"{end}window")
        if found and not sources.has(grid, f"{end}opens") and not sources.has(grid, f"{end}closes"):
            grid = _split(grid, found[0], (f"{end}opens", f"{end}closes"))
    return grid


def _split(grid: Grid, position: int, names: tuple[str, str]) -> Grid:
    texts, rows = grid.columns[position].distinct()
    parts = [_BETWEEN.split(tidy(text)) if tidy(text) else ["", ""] for text in texts]
    for k, ends in enumerate(parts):
        # `8-12` could be hours or minutes.
        if len(ends) != 2 or all(end.isdecimal() for end in ends):
            place = grid.place(int((rows == k).argmax()), position)
            hint = f"write it as `08:00-12:00`, or give the columns `{names[0]}` and `{names[1]}`"
            raise SpecError(f"`{texts[k][:40]}` is not a time window", place, hint)
    for side, name in enumerate(names):
        grid = sources.with_column(grid, name, position, TextColumn([parts[row][side] for row in rows.tolist()]))
    return grid


def with_stops(grid: Grid) -> Grid:
    """Find the stops where no heading names them, and the first column is known to be something else.

    They are in a column such as `customer_id`. Without one, or with coordinates, each order is its own stop.
    """
    if sources.has(grid, "stop") or not any(headers.positions(grid.header[:1], name) for name in HEADINGS):
        return grid
    located = sources.renamed(grid, coordinates.HEADINGS)
    is_located = sources.has(located, "x") or sources.has(located, "latitude")
    found = sorted(headers.positions(grid.header, "place") + headers.positions(grid.header, "order"))
    found = found if is_located else headers.positions(grid.header, "place") + found
    return sources.with_column(grid, "stop", found[0]) if found else grid

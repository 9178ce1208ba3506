"""Searches and precoders, by the names that flags and files use or from the user's own file."""

import inspect
from collections.abc import Callable
from typing import Any

from ...controller.errors import InputError
from ...controller.methods import Precoder, Search, default_precoder, default_search
from ...controller.sounding.link import Link
from ..settings import TrainingSettings, training
from ..settings.training import SearchParameters
from .classes import build, find_class

SEARCHES: dict[str, Any] = {
    name: find_class("search", where) for name, where in training.SEARCHES.items()
}
PRECODERS: dict[str, Any] = {
    name: find_class("precoder", where) for name, where in training.PRECODERS.items()
}
NAMES: dict[type, str] = {kind: name for name, kind in (SEARCHES | PRECODERS).items()}
SEARCH_KEYS = frozenset(SearchParameters.model_fields) - {"search_options"}


def make_search(settings: TrainingSettings, link: Link) -> Search:
    parameters = settings.model_dump(include=set(SEARCH_KEYS), exclude_none=True)
    if twice := sorted(parameters.keys() & settings.search_options.keys()):
        raise InputError(f"{twice[0]} is given by itself and in search_options. Keep one.")
    if settings.search is None and not (parameters or settings.search_options):
        return default_search(link)
    kind = method_class("search", settings.search or method_name(default_search(link)))
    if stray := [key for key in sorted(parameters) if not takes(kind, key)]:
        takers = [name for name, other in SEARCHES.items() if takes(other, stray[0])]
        raise InputError(
            f"{stray[0]} does not apply to the {method_name(kind)} search, only to "
            f"{', '.join(takers)}. Leave it out, or choose one of those with --search."
        )
    return build(kind, parameters | settings.search_options, "search_options")


def make_precoder(settings: TrainingSettings, search: Search | None, link: Link) -> Precoder:
    """With no `search`, for tracking."""
    default = default_precoder(search, link)
    if settings.precoder is None and not settings.precoder_options:
        return default
    kind = method_class("precoder", settings.precoder or method_name(default))
    return build(kind, settings.precoder_options, "precoder_options")


def method_class(role: str, name: str) -> type:
    """The "search" or "precoder" of that name. Any but our own runs the user's code."""
    ours, method = (SEARCHES, "find_paths") if role == "search" else (PRECODERS, "precode")
    kind = find_class(role, name, ours)
    if not callable(getattr(kind, method, None)):
        raise InputError(f"{role}: {kind.__name__} has no {method} method, which a {role} needs.")
    return kind


def method_name(method: object) -> str:
    """What the flags call a search or a precoder, or else the name of its class."""
    kind = method if isinstance(method, type) else type(method)
    return NAMES.get(kind, kind.__name__)


def takes(function: Callable[..., object], parameter: str) -> bool:
    try:
        inspect.signature(function).bind_partial(**{parameter: None})
    except TypeError:
        return False
    return True

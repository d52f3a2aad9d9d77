"""The model that `send` sends to: found or created, and held to the flags that would have made its spec."""

import json
import shlex
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hingeprox.cli.data_source import reference_name
from hingeprox.cli.output import warn
from hingeprox.cli.sending.ledger import folder_of, forget, make_folder
from hingeprox.errors import HingeproxError, InvalidInput
from hingeprox_client import Client, ModelInfo, NotFound

_DRAFT_FILE = "draft.json"


@dataclass(frozen=True)
class Wish:
    """What the flags ask of the spec."""

    target: str
    draft: Callable[[], dict[str, Any]]
    features: list[str] | None
    auto: bool
    every: str | None
    min_count: int | None
    timezone: str | None


def find(client: Client, model: str) -> ModelInfo | None:
    with suppress(NotFound):
        return client.info(model)
    return None


def as_wished(client: Client, model: str, found: ModelInfo | None, wish: Wish, retune: list[str]) -> ModelInfo:
    """`retune` is the start of a command that changes the model."""
    if found and not _is_unused_draft(client, found):
        _check(model, found.spec or {}, wish, retune)
        return found
    from hingeprox.model.spec.spec import parse_spec

    drafted = wish.draft()
    if found:
        # Drafting takes a while, in which another writer may have begun.
        if parse_spec(drafted) == parse_spec(found.spec) or not _is_unused_draft(client, found):
            _check(model, found.spec or {}, wish, retune)
            return found
        client.delete(model)
        forget(found)
    created = client.create(model, drafted)
    with suppress(HingeproxError, OSError):  # a pipe is sent even where nothing can be written
        (make_folder(created) / _DRAFT_FILE).write_text(json.dumps(created.spec))
    anew = " anew, as it was empty" if found else ""
    warn(f"created {model}{anew}, to predict {drafted['target']} from {', '.join(drafted['features'])}")
    return created


def _is_unused_draft(client: Client, model: ModelInfo) -> bool:
    """Whether an earlier `send` made its spec, and it holds nothing that anybody could miss."""
    try:
        if model.records or json.loads((folder_of(model) / _DRAFT_FILE).read_text()) != model.spec:
            return False
    except (OSError, ValueError):
        return False
    estimate = client.estimate(model.id).document
    counts = [estimate[key] for key in ("records", "constraints", "waiting")]
    counts += [estimate["screened"]["count"], (estimate.get("lags") or {}).get("unlearned")]
    return not any([*counts, *((estimate.get("windows") or {}).get("spans", {}).values())])


def _check(model: str, spec: dict[str, Any], wish: Wish, retune: list[str]) -> None:
    target, features = spec["target"], [name for name in spec["features"] if name != spec["target"]]
    is_same = _folded([target]) <= _folded([wish.target, reference_name(wish.target)])
    if not is_same or (wish.features and _folded(wish.features) != _folded(features)):
        purpose = f"{target} from {', '.join(features)}"
        raise InvalidInput(f"{model} exists and predicts {purpose}; choose another id with --model")
    if wish.auto:
        warn(f"{model} exists and keeps its spec; to draft another, choose a new id with --model")
    if wish.every:
        _check_window(model, spec, wish, retune)


def _check_window(model: str, document: dict[str, Any], wish: Wish, retune: list[str]) -> None:
    from hingeprox.model.spec.spec import parse_spec
    from hingeprox.model.spec.window import DAY

    spec = parse_spec(document)
    window = spec.window and spec.retuned({"window": {"every": wish.every}}).window
    if not (spec.window and window and window.length == spec.window.length):
        raise InvalidInput(f"{model} exists and has no window of {wish.every}; choose another id with --model")
    read = [name for name, feature in spec.features.items() if not feature.derive and name != spec.target]
    if wish.min_count and any(spec.window.needed(name) != wish.min_count for name in read):
        counts = {name: spec.window.needed(name) for name in (spec.target, spec.weight) if name}
        changed = document["window"] | {"min_count": dict.fromkeys(read, wish.min_count) | counts}
        command = shlex.join([*retune, f"window={json.dumps(changed, separators=(',', ':'))}"])
        raise InvalidInput(f"{model} exists with another --min-count; to change it, run: {command}")
    goes_by_zone = window.length % DAY == 0 or any(feature.derive for feature in spec.features.values())
    if goes_by_zone and wish.timezone not in (None, spec.timezone):
        warn(f"the times are read in {wish.timezone}, but the days and hours of {model} stay those of {spec.timezone}")


def _folded(names: Iterable[str]) -> set[str]:
    return {name.strip().casefold() for name in names}

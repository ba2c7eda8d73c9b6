"""What the webhook is told. docs/webhook.md describes each body."""

import hashlib

from server_service.store.notices import Due, Event
from truemean.errors import listing
from truemean.estimate import Estimate
from truemean.files.times import moment
from truemean.tracking.incidents import Incident

_SYMPTOMS = {
    "offset": "disagrees with the other sensors",
    "noisy": "is noisy",
    "stuck": "is stuck",
    "silent": "is silent",
}
_STATUSES = {"estimate": "The long-run estimate", "now": "The latest window"}


def of_incident(incident: Incident, was_open: bool | None) -> list[tuple[str, Event]]:
    """The events of storing an incident, with their subject. `was_open` is None for a new one."""
    sensor, whole, events = incident.sensor, incident.to_json(), []
    if was_open is None or (not was_open and incident.until is None):
        text = f"{sensor} {_SYMPTOMS[incident.kind]}, since {moment(incident.since)}."
        events.append(
            {"event": "incident_start", "text": text, "incident": whole | {"until": None}}
        )
    if was_open is not False and incident.until is not None:
        text = f"The {incident.kind} incident of {sensor} ended at {moment(incident.until)}."
        events.append({"event": "incident_end", "text": text, "incident": whole})
    return [(f"sensor {sensor}", event) for event in events]


def of_status(of: str, estimate: Estimate) -> tuple[str, Event]:
    """The status of "estimate" or of "now", with its subject."""
    suspects = f"Suspects: {listing(estimate.suspects)}." if estimate.suspects else None
    sentences = f"{_STATUSES[of]} is {estimate.status}.", estimate.reason, suspects
    return f"status {of}", {
        "event": "status",
        "text": " ".join(filter(None, sentences)),
        "of": of,
        "status": estimate.status,
        "reason": estimate.reason,
        "suspects": estimate.suspects,
    }


def body(due: Due) -> Event:
    """One post."""
    last = due.events[-1]
    if len(due.events) == 1:
        return last
    return {
        "id": hashlib.sha256("".join(each["id"] for each in due.events).encode()).hexdigest()[:32],
        "time": last["time"],
        "event": "flapping",
        "text": f"{len(due.events)} changes in quick succession. The last: {last['text']}",
        "events": due.events,
    }

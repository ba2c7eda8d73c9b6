"""Keeps up a connection to one of several servers, through outages and changes of the token."""

import asyncio
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import cycle
from weakref import WeakValueDictionary

import grpc
from grpc.aio import AioRpcError

from worker_service import refusals
from worker_service.channel import open_channel
from worker_service.credential import Token
from worker_service.errors import Refused, SensorError
from worker_service.pacing import Backoff, Complaint, log

# By addresses, so that an outage is not told once for each of a gateway's sensors.
_outages: WeakValueDictionary[tuple[str, ...], Complaint] = WeakValueDictionary()


class Dialler(ABC):
    """Converses over one connection after another, until it is cancelled or refused.

    Attributes:
        tried: Set once a server has answered, or every address has failed.
        welcomed: Whether a server has ever taken the token and the name.
        trouble: Why there is no connection, while there is none.
    """

    def __init__(
        self,
        name: str,
        addresses: Sequence[str],
        token: Token,
        credentials: grpc.ChannelCredentials | None,
    ) -> None:
        self.name, self.addresses, self.token = name, addresses, token
        self.credentials = credentials
        self.tried = threading.Event()
        self.welcomed = False
        self.trouble: str | None = None
        self._refusals, self._backoff = refusals.Refusals(len(set(addresses))), Backoff()
        shared = _outages.setdefault(tuple(addresses), Complaint(most=5 * len(addresses)))
        self._complain = Complaint(most=len(addresses), tell=shared)

    @abstractmethod
    async def _converse(self, channel: grpc.aio.Channel, address: str) -> None:
        """Deliver until the connection fails. It may raise `TimeoutError` or `AioRpcError`."""

    @abstractmethod
    def _give_up(self, error: SensorError) -> None:
        """Nothing more will be delivered this way."""

    async def run(self) -> None:
        """Go round the addresses, with a pause after each round."""
        try:
            for attempt, address in enumerate(cycle(self.addresses), 1):
                pushback = await self._attempt(address)
                if attempt % len(self.addresses) == 0:
                    self._went_round()
                    await asyncio.sleep(pushback or self._backoff.pause())
        except SensorError as error:
            self._give_up(error)
        except Exception as error:  # a bug; callers must not wait for ever on a link that is gone
            log.exception("%s: delivery has stopped.", self.name)
            self._give_up(SensorError(f"Delivery has stopped: {error!r}"))
        finally:
            self.tried.set()

    def _went_round(self) -> None:
        self.tried.set()

    async def _attempt(self, address: str) -> float:
        """Use one connection until it fails. Returns the pause that the server asked for, or 0."""
        pushback = 0.0
        async with open_channel(address, self.credentials) as channel:
            try:
                await self._converse(channel, address)
                cause = "it ended the stream"
            except TimeoutError:
                cause = "it does not answer"
            except AioRpcError as error:
                cause, pushback = refusals.describe(error), refusals.pushback(error)
                if refusals.is_own_refusal(error):
                    cause = self._refused(address, cause)
        self.trouble = f"{address}: {cause}"
        self._complain("%s: will keep trying; %s.", self.name, self.trouble)
        return pushback

    def _refused(self, address: str, cause: str) -> str:
        """Raises `Refused` if there is no hope left. Otherwise adds to the cause what hope is."""
        if self.token.renew():
            self._refusals.clear()
            return f"{cause}; its new token is next"
        if self.token.renewable and self.welcomed:  # to stop would lose what is read meanwhile
            trouble = f" ({self.token.trouble})" if self.token.trouble else ""
            return f"{cause}; waiting for a new token{trouble}"
        if self._refusals.settled_by(address):
            raise Refused(f"{address} refused the sensor {self.name!r}: {cause}.")
        return f"{cause}; another server may take it"

    def _welcomed_at(self, address: str) -> None:
        if self.trouble:
            log.info("%s: connected to %s.", self.name, address)
        self.welcomed, self.trouble = True, None
        self._refusals.welcomed_at(address)
        self.tried.set()

    def _succeeded(self) -> None:
        self._backoff.reset()
        self._refusals.clear()

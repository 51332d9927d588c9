"""Sorts Kafka's error codes into those to wait out, those that cost a partition, and those for the user."""

from kafka import errors

from boresight.pipeline.bus.interface import PartitionLost
from boresight.schemas.errors import BoresightError

_FENCED = (
    errors.ProducerFencedError,
    errors.InvalidProducerEpochError,
    errors.InvalidProducerIdMappingError,
    errors.InvalidTxnStateError,
    errors.OutOfOrderSequenceNumberError,
    errors.UnknownProducerIdError,
    errors.TransactionAbortableError,
)


class Transient(Exception):
    """The same request may succeed later, perhaps at another broker."""


class Busy(Transient):
    """The last transaction is still being closed, which takes milliseconds."""


class Disconnected(Transient):
    """The broker may or may not have got the request."""


def check(code: int, about: str, detail: str | None = None) -> None:
    kind = errors.for_code(code)
    # "Not attempted" marks the partitions that share a request with the one at fault.
    if kind in (errors.NoError, errors.OperationNotAttemptedError):
        return
    reason = f"{about}: {kind.message or kind.__name__}" + (f" ({detail})" if detail else "")
    if kind is errors.ConcurrentTransactionsError:
        raise Busy(reason)
    if issubclass(kind, _FENCED):
        raise PartitionLost(reason)
    if issubclass(kind, errors.RetriableError | errors.UnknownError):
        raise Transient(reason)
    raise BoresightError(f"Kafka refused {reason}")

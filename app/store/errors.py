"""Why the service refuses or cannot do something. Messages are safe to show to the caller."""


class ServiceError(Exception):
    """`str(error)` names the cause and the remedy; `code` is stable, for programs."""

    status: int

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class UnauthorizedError(ServiceError):
    status = 401


class NotFoundError(ServiceError):
    status = 404


class ConflictError(ServiceError):
    status = 409


class TooBigError(ServiceError):
    status = 413


class InvalidError(ServiceError):
    status = 422


class TooManyError(ServiceError):
    status = 429


class UnavailableError(ServiceError):
    """The database cannot be reached just now. Trying again is worthwhile."""

    status = 503


class StorageFullError(ServiceError):
    status = 507

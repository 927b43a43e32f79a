"""A service's settings, from variables that start with EPIGAS_. docs/reference/settings.md explains each one.

The API, the workers and the command line all get them from `read_settings`. An *owner* is the holder of one or more API
keys. Jobs, datasets and quotas belong to owners.
"""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from epigas.cores import count_cores
from epigas.errors import EpigasError
from epigas.limits import Limits
from epigas.redis_url import options_in

_MEBIBYTE = 1 << 20
_DAY_SECONDS = 86_400
_DEFAULT_PORT = 8000
_OWNER_NAME = re.compile(r"[\w.-]{1,64}", re.ASCII)
# A path under which a proxy may serve the API, such as /tools/epigas. No segment starts with a dot, so none is `..`.
PATH_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)+", re.ASCII)


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "epigas"


def is_loopback(host: str) -> bool:
    """Say whether a host's name or address can only mean this machine."""
    if host in ("localhost", "127.0.0.1"):  # The API asks on every keyless request, so the usual address is not parsed.
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Settings(BaseSettings, Limits):
    """Every setting, including the bounds on a request. The defaults were chosen by judgement, for one machine."""

    model_config = SettingsConfigDict(env_prefix="EPIGAS_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: int = Field(_DEFAULT_PORT, ge=0, le=65535)
    root_path: str = ""  # a proxy's path prefix
    workers: int = Field(default_factory=count_cores, ge=1)  # processes for long jobs
    data_dir: Path = Field(default_factory=_default_data_dir)  # of the private Redis server of `epigas serve`
    redis_url: SecretStr | None = None  # another server, in its place
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    # Access. NoDecode stops pydantic from reading a list as JSON, since these are written with commas.
    api_keys: Annotated[list[SecretStr], NoDecode] = []  # keys that are each their own owner
    owners: Annotated[list[SecretStr], NoDecode] = []  # NAME=KEY, for owners who may have several keys
    metrics_keys: Annotated[list[SecretStr], NoDecode] = []  # keys for /metrics alone
    allow_anonymous: bool = False  # whether to listen beyond loopback without keys
    allowed_hosts: Annotated[list[str], NoDecode] = []  # further names that a keyless request's Host may have
    cors_origins: Annotated[list[str], NoDecode] = []  # websites whose pages may call the API from a browser

    # Jobs and storage.
    job_ttl_seconds: float = Field(_DAY_SECONDS, gt=0, le=1e10)  # for an ended job, and for a cached result
    dataset_ttl_seconds: float = Field(30 * _DAY_SECONDS, gt=0, le=1e10)
    lease_seconds: float = Field(8, ge=1)  # how long a silent worker keeps its task
    stall_seconds: float = Field(60, ge=2, le=1e6)  # how long a task may give no sign of life before its job fails
    cache_bytes: int = Field(256 * _MEBIBYTE, ge=0)

    # Bounds on one HTTP request.
    max_body_bytes: int = Field(8 * _MEBIBYTE, gt=0)
    max_upload_bytes: int = Field(128 * _MEBIBYTE, gt=0)
    max_nesting: int = Field(32, ge=10, le=200)  # the depth of a JSON body

    # Bounds on one owner.
    max_open_jobs: int = Field(1000, gt=0)
    max_stored_bytes: int = Field(4096 * _MEBIBYTE, gt=0)
    max_requests_per_second: float = Field(5000, gt=0)  # in each API process

    @field_validator("api_keys", "owners", "metrics_keys", "allowed_hosts", "cors_origins", mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        entries = [entry.strip() for entry in value.split(",") if entry.strip()]
        looks_like_json = value.lstrip().startswith("[")
        if not entries or looks_like_json:
            raise ValueError("give one or more entries with commas between them, and no brackets")
        return entries

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_kubernetes_link(cls, value: object) -> object:
        """Ignore the tcp://ADDRESS that Kubernetes puts in EPIGAS_PORT beside any service named epigas."""
        if isinstance(value, str) and value.startswith("tcp://"):
            return _DEFAULT_PORT
        return value

    @field_validator("root_path")
    @classmethod
    def _normalise_root_path(cls, value: str) -> str:
        """Give the prefix a slash at its start and none at its end. A lone slash is no prefix."""
        path = f"/{value.strip('/')}".rstrip("/")
        if path and not PATH_PREFIX.fullmatch(path):
            raise ValueError("give a path such as /epigas")
        return path

    @field_validator("owners")
    @classmethod
    def _check_owners(cls, entries: list[SecretStr]) -> list[SecretStr]:
        pairs = _names_and_keys(entries)
        for name, key in pairs:
            # A bare key in base64 may end in "==", and would otherwise pass as a name whose key is "=".
            if not _OWNER_NAME.fullmatch(name) or not key.strip("="):
                raise ValueError("give NAME=KEY for each key, with only letters, digits, dots and dashes in a name")
        distinct_keys = {key for _, key in pairs}
        if len(distinct_keys) < len(set(pairs)):
            raise ValueError("a key can have only one owner")
        return entries

    @field_validator("metrics_keys")
    @classmethod
    def _check_metrics_keys_are_separate(cls, keys: list[SecretStr], info: ValidationInfo) -> list[SecretStr]:
        api_keys = info.data.get("api_keys", [])
        owners_keys = [SecretStr(key) for _, key in _names_and_keys(info.data.get("owners", []))]
        if any(key in api_keys or key in owners_keys for key in keys):
            raise ValueError("one of its keys is also an owner's. Give metrics a key of their own")
        return keys

    @field_validator("cors_origins")
    @classmethod
    def _normalise_origins(cls, origins: list[str]) -> list[str]:
        """Write each origin as browsers send it."""
        return [origin.lower().rstrip("/") for origin in origins]

    @field_validator("redis_url")
    @classmethod
    def _check_redis_url(cls, url: SecretStr | None) -> SecretStr | None:
        if not url:
            return url
        if not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("it must start with redis://, rediss:// or unix://")
        options_in(url.get_secret_value())  # This raises ValueError for an unknown option.
        return url

    @property
    def has_keys(self) -> bool:
        """Whether the API needs a key. Keys for /metrics alone do not count."""
        return bool(self.api_keys or self.owners)

    @property
    def named_keys(self) -> dict[str, str]:
        """The name of the owner of each key in `owners`."""
        return {key: name for name, key in _names_and_keys(self.owners)}

    @property
    def limits(self) -> Limits:
        """The limits alone. They hold no secret, and so can be stored with a job."""
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields})

    @property
    def redis_address(self) -> str:
        """The URL to connect to, with any password in it. By default it is Redis's usual port on this machine."""
        return self.redis_url.get_secret_value() if self.redis_url else "redis://127.0.0.1:6379/0"


def _names_and_keys(entries: list[SecretStr]) -> list[tuple[str, str]]:
    """Split each entry NAME=KEY into its name and its key."""
    pairs = []
    for entry in entries:
        name, _, key = entry.get_secret_value().partition("=")
        pairs.append((name.strip(), key.strip()))
    return pairs


def read_settings(**options: object) -> Settings:
    """Read the settings from the environment, overridden by those of a command's options that are not None.

    A wrong value raises EpigasError, which names the flag or the variable that it came from.
    """
    overrides = {name: value for name, value in options.items() if value is not None}
    try:
        return Settings(**overrides)  # type: ignore[arg-type]
    except ValidationError as error:
        first_error = error.errors()[0]
        name = str(first_error["loc"][0])
        source = f"--{name.replace('_', '-')}" if name in overrides else f"EPIGAS_{name.upper()}"
        reason = first_error["msg"].removeprefix("Value error, ")
        raise EpigasError(f"{source} is wrong: {reason}.") from None

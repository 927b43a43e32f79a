"""A service's settings, from variables that start with EPIGAS_. docs/reference/settings.md explains each one."""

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
_PORT = 8000
PATH_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)+", re.ASCII)


def _data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "epigas"


def is_loopback(host: str) -> bool:
    if host in ("localhost", "127.0.0.1"):
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="EPIGAS_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: int = Field(_PORT, ge=0, le=65535)
    root_path: str = ""
    workers: int = Field(default_factory=count_cores, ge=1)
    data_dir: Path = Field(default_factory=_data_dir)
    redis_url: SecretStr | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    api_keys: Annotated[list[SecretStr], NoDecode] = []
    owners: Annotated[list[SecretStr], NoDecode] = []  # NAME=KEY
    metrics_keys: Annotated[list[SecretStr], NoDecode] = []
    allow_anonymous: bool = False
    allowed_hosts: Annotated[list[str], NoDecode] = []
    cors_origins: Annotated[list[str], NoDecode] = []

    job_ttl_seconds: float = Field(86_400, gt=0, le=1e10)
    dataset_ttl_seconds: float = Field(30 * 86_400, gt=0, le=1e10)
    lease_seconds: float = Field(8, ge=1)
    stall_seconds: float = Field(60, ge=2, le=1e6)
    cache_bytes: int = Field(256 * _MEBIBYTE, ge=0)

    max_body_bytes: int = Field(8 * _MEBIBYTE, gt=0)
    max_upload_bytes: int = Field(128 * _MEBIBYTE, gt=0)
    max_nesting: int = Field(32, ge=10, le=200)
    max_open_jobs: int = Field(1000, gt=0)
    max_stored_bytes: int = Field(4096 * _MEBIBYTE, gt=0)
    max_requests_per_second: float = Field(5000, gt=0)

    @field_validator("api_keys", "owners", "metrics_keys", "allowed_hosts", "cors_origins", mode="before")
    @classmethod
    def _split_at_commas(cls, given: object) -> object:
        if not isinstance(given, str):
            return given
        entries = [each.strip() for each in given.split(",") if each.strip()]
        if not entries or given.lstrip().startswith("["):
            raise ValueError("give one or more entries with commas between them, and no brackets")
        return entries

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_service_link(cls, given: object) -> object:
        """Kubernetes sets EPIGAS_PORT to tcp://ADDRESS beside any service named epigas."""
        return _PORT if isinstance(given, str) and given.startswith("tcp://") else given

    @field_validator("root_path")
    @classmethod
    def _a_path(cls, given: str) -> str:
        path = f"/{given.strip('/')}".rstrip("/")
        if path and not PATH_PREFIX.fullmatch(path):
            raise ValueError("give a path such as /epigas")
        return path

    @field_validator("owners")
    @classmethod
    def _name_each_key_once(cls, entries: list[SecretStr]) -> list[SecretStr]:
        pairs = _named(entries)
        if not all(re.fullmatch(r"[\w.-]{1,64}", name, re.ASCII) and key.strip("=") for name, key in pairs):
            raise ValueError("give NAME=KEY for each key, with only letters, digits, dots and dashes in a name")
        if len({key for _, key in pairs}) < len(set(pairs)):
            raise ValueError("a key can have only one owner")
        return entries

    @field_validator("metrics_keys")
    @classmethod
    def _for_metrics_alone(cls, keys: list[SecretStr], info: ValidationInfo) -> list[SecretStr]:
        others = [*info.data.get("api_keys", ()), *(SecretStr(key) for _, key in _named(info.data.get("owners", [])))]
        if any(key in others for key in keys):
            raise ValueError("one of its keys is also an owner's. Give metrics a key of their own")
        return keys

    @field_validator("cors_origins")
    @classmethod
    def _as_browsers_send_them(cls, origins: list[str]) -> list[str]:
        return [each.lower().rstrip("/") for each in origins]

    @field_validator("redis_url")
    @classmethod
    def _known_scheme(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("it must start with redis://, rediss:// or unix://")
        if url:
            options_in(url.get_secret_value())
        return url

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.owners)

    @property
    def named_keys(self) -> dict[str, str]:
        """The name of each key's owner."""
        return {key: name for name, key in _named(self.owners)}

    @property
    def limits(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields})

    @property
    def redis_address(self) -> str:
        return self.redis_url.get_secret_value() if self.redis_url else "redis://127.0.0.1:6379/0"


def _named(entries: list[SecretStr]) -> list[tuple[str, str]]:
    pairs = (each.get_secret_value().partition("=") for each in entries)
    return [(name.strip(), key.strip()) for name, _, key in pairs]


def read_settings(**options: object) -> Settings:
    """From the environment, and from any options of a command that are not None."""
    try:
        return Settings(**{name: value for name, value in options.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        given = f"--{name.replace('_', '-')}" if options.get(name) is not None else f"EPIGAS_{name.upper()}"
        raise EpigasError(f"{given} is wrong: {first['msg'].removeprefix('Value error, ')}.") from None

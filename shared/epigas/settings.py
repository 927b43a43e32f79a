"""A service's settings, from variables that start with EPIGAS_. docs/operations.md explains each one."""

import ipaddress
import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from epigas.limits import Limits

_MEBIBYTE = 1 << 20


def _data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "epigas"


def count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(default_factory=count_cores, ge=1)
    data_dir: Path = Field(default_factory=_data_dir)
    redis_url: SecretStr | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    api_keys: Annotated[list[SecretStr], NoDecode] = []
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

    @field_validator("api_keys", "allowed_hosts", "cors_origins", mode="before")
    @classmethod
    def _split_at_commas(cls, given: object) -> object:
        if not isinstance(given, str):
            return given
        entries = [each.strip() for each in given.split(",") if each.strip()]
        if not entries or given.lstrip().startswith("["):
            raise ValueError("give one or more entries with commas between them, and no brackets")
        return entries

    @field_validator("cors_origins")
    @classmethod
    def _as_browsers_send_them(cls, origins: list[str]) -> list[str]:
        return [each.lower().rstrip("/") for each in origins]

    @field_validator("redis_url")
    @classmethod
    def _known_scheme(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("it must start with redis://, rediss:// or unix://")
        return url

    @property
    def limits(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields})

    @property
    def redis_address(self) -> str:
        return self.redis_url.get_secret_value() if self.redis_url else "redis://127.0.0.1:6379/0"

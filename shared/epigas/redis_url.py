"""Reading EPIGAS_REDIS_URL."""

from typing import Any

import redis

FIXED_OPTIONS = {"protocol": 2, "decode_responses": False}  # whatever a URL says


def options_in(url: str) -> dict[str, Any]:
    """The connection options in a URL, as redis-py parses them. Raises ValueError for an unknown option."""
    options: dict[str, Any] = redis.connection.parse_url(url) | FIXED_OPTIONS
    try:
        redis.BlockingConnectionPool(**options).make_connection()
    except (TypeError, redis.RedisError) as error:
        raise ValueError(f"redis-py refuses its options: {str(error).rpartition('() ')[2]}") from None
    return options

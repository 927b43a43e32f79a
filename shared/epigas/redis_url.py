"""Reading EPIGAS_REDIS_URL. The settings check it with this, and the store and Celery's broker both connect by it."""

from typing import Any

import redis

# The store reads replies as bytes, in the shapes of version 2 of Redis's protocol, so these override a URL's options.
FIXED_OPTIONS = {"protocol": 2, "decode_responses": False}


def options_in(url: str) -> dict[str, Any]:
    """Return the connection options in a URL, as redis-py parses them. Raises ValueError for an unknown option."""
    options: dict[str, Any] = redis.connection.parse_url(url) | FIXED_OPTIONS
    try:
        # Making a connection object checks the options, and opens no socket.
        redis.BlockingConnectionPool(**options).make_connection()
    except (TypeError, redis.RedisError) as error:
        reason = str(error).rpartition("() ")[2]  # A TypeError starts with a function's name, which helps no user.
        raise ValueError(f"redis-py refuses its options: {reason}") from None
    return options

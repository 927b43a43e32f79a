"""Timing requests."""

import http.client
import json
import time


class Caller:
    """A lean client on one connection, so that little of the time is its own."""

    def __init__(self, url):
        self._connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=90)

    def post(self, path, body):
        """The seconds until the whole answer has arrived, and the answer."""
        data, began = json.dumps(body).encode(), time.perf_counter()
        self._connection.request("POST", path, data, {"Content-Type": "application/json"})
        response = self._connection.getresponse()
        answer, seconds = response.read(), time.perf_counter() - began
        assert (response.status, response.getheader("X-Cache", "miss")) == (200, "miss"), answer[:300]
        return seconds, answer

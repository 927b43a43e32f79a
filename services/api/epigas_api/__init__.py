"""The HTTP service: routes, errors, keys and the explorer page.

`main` starts it, and `app` puts it together. A request passes through `gate` (admission and logging) and `intake`
(strict parsing) to one of the `routes`. That reaches Redis and the thread pools through `service`, and answers through
`formats`, or with an error from `problems`.
"""

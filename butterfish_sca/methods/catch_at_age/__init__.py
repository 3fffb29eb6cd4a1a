"""Statistical catch-at-age: what the state-space model and ASAP3's objective share."""

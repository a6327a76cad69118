"""Methods for requests that arrive: one at a time, in batches, or with hindsight."""

"""The checks that data must pass, or be warned of, before anything is fitted."""

"""Every kernel, beside a peer that gives the same answer."""

"""Whether the caller has the required permissions: in an RPT, or by a decision source's answer."""

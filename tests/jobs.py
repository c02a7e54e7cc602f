"""Short ways to run a job in this process and read its result."""

import cab


def fit(spec, data=None, **options):
    return cab.fit(cab.Campaign.create(spec, data), engine="inline", **options).to_dict()


def plan(spec, data=None, **options):
    return cab.plan(cab.Campaign.create(spec, data), engine="inline", **options).to_dict()


def warning_codes(result):
    return {warning["code"] for warning in result["warnings"]}

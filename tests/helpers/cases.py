"""Any case as a PYPOWER dict."""

import radopf
from radopf._formats.matpower.writer import case_fields


def as_dict(source):
    return {
        key: value for key, value in case_fields(radopf.read(source)).items() if "name" not in key
    }

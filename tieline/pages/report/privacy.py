"""The privacy findings for the page. The claims and their wording are those of `tieline privacy`."""

import numpy as np

from protocol.terms import COORDINATOR
from tieline.audit.privacy.findings import PrivacyFindings
from tieline.audit.privacy.inference import DiscoAnswers
from tieline.audit.privacy.wording import account
from tieline.pages.report.packing import NUMBERS_OF_PRIVACY, Json, pack

_MOST_PARTIES = 400
_MOST_POINTS = 1500


def exposure(findings: PrivacyFindings) -> Json:
    names = [COORDINATOR] * (findings.owner == COORDINATOR) + list(findings.parties)
    most = min(_MOST_PARTIES, max(NUMBERS_OF_PRIVACY // (4 * findings.hours), 1))
    discos = list(findings.discos.items())[:most]
    points = min(_MOST_POINTS, NUMBERS_OF_PRIVACY // (4 * max(len(discos), 1)))
    return {
        "partyCount": len(names),
        "accounts": [{"name": name, **account(findings, name)._asdict()} for name in names[:_MOST_PARTIES]],
        "estimated": findings.disclosures is not None,
        "discoCount": len(findings.discos),
        "discos": [_inferred(name, answers, points) for name, answers in discos],
    }


def _inferred(name: str, answers: DiscoAnswers, most: int) -> Json:
    relief = (answers.net_load - answers.flows)[answers.priced]
    points = np.array([answers.prices[answers.priced], relief])
    shown = np.linspace(0, len(relief) - 1, min(most, len(relief))).astype(int)
    return {
        "name": name,
        "range": pack([answers.lowest, answers.highest]),
        "pointCount": len(relief),
        "points": pack(points[:, shown]) if len(relief) else None,
        "curve": pack(answers.curve) if len(relief) else None,
    }

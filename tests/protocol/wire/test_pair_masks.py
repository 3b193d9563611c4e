import numpy as np
import pytest
import zmq
from zmq.utils import z85

from protocol.files.terms_file import MOST_DISCOS
from protocol.wire import pair_masks
from protocol.wire.messages import PartnerKey
from protocol.wire.pair_masks import MOST_PARTNERS, Keyring, Masks, TooLargeError, partners_of, totals


def paired(count):
    discos = [f"town{number:03}" for number in range(count)]
    keys = {name: tuple(map(z85.decode, zmq.curve_keypair())) for name in ("iso", *discos)}
    partners = {name: partners_of(name, discos) for name in keys}
    masks = {n: Masks(n, partners[n], Keyring(keys[n][1], lambda other: keys[other][0]), b"") for n in keys}
    tags = {name: dict(zip(partners[name], masks[name].tags(), strict=True)) for name in keys}
    for name, own in masks.items():
        own.accept([PartnerKey(masks[other].key, tags[other][name]) for other in partners[name]])
    return masks


def largest_masked(masks):
    """The largest term that it takes, to within a factor of 1.01, and that term masked."""
    for term in 2.0**40 / 1.01 ** np.arange(2000):
        try:
            return term, masks.masked(np.array([term, -term]), 1, b"", with_iso=True)
        except TooLargeError:
            continue
    raise AssertionError("it takes no term")


@pytest.mark.parametrize("count", [2, 9, MOST_PARTNERS + 6])
def test_no_total_of_terms_that_agents_accept_wraps_around(count):
    terms, masked = zip(*map(largest_masked, paired(count).values()), strict=True)
    assert totals(masked) == pytest.approx([sum(terms), -sum(terms)], rel=1e-12)
    assert min(terms) > 1e7
    assert np.abs(totals(masked[1:]) - totals(masked) + [terms[0], -terms[0]]).min() > 1
    assert MOST_DISCOS <= pair_masks._MOST_DISCOS


def test_among_a_few_dozen_everyone_is_a_partner():
    discos = [f"town{number}" for number in range(MOST_PARTNERS)]
    assert partners_of("town7", discos) == sorted({"iso", *discos} - {"town7"})


def test_names_chosen_to_surround_a_disco_do_not():
    others = [f"{letter}{number}" for letter in "az" for number in range(100)]
    for attempt in range(20):
        allies = [f"{stem}{attempt}-{number}" for stem in ("l", "n") for number in range(100)]
        discos = sorted([*others, *allies, "m"])
        partners = partners_of("m", discos)
        assert len(set(partners) & set(others)) > MOST_PARTNERS / 4
        assert all("m" in partners_of(partner, discos) for partner in partners)

"""A packet with another's header inside it. Either it is damaged and runs over the other, or that is just its data."""

from boresight.estimators import routine
from boresight.pipeline.formats.packets.bits import Bytes
from boresight.pipeline.formats.packets.headers import (
    EXPECTED,
    FAINT,
    FAMILIAR,
    HEADER,
    NEEDED,
    NO,
    PLAUSIBLE,
    WAIT,
    YES,
    Evidence,
    apid_at,
    count_at,
    counts_between,
    next_header,
    opens_or_closes_group,
    support_at,
    weight_at,
    word_at,
)

_MAX_HOPS = 8
_NEAR = 4  # a sequence count this little ahead of another is the stream going on


@routine
def is_unbroken(data: Bytes, at: int, stop: int, final: bool, weight: int, may_carry: bool, known: Evidence) -> int:
    """Whether no other packet begins inside this one, or if it `may_carry` some, none that belongs to the stream."""
    end = next_header(data, at, known)
    has_rival = fits = goes_on = overhangs = False
    for inside in range(at + 1, min(end, stop - HEADER + 1)):
        if not known.met[word_at(data, inside)]:
            continue
        rival = _is_rival(data, inside, stop, final, weight, known)
        if rival == WAIT:
            return WAIT
        if rival == NO:
            continue
        support = support_at(data, end, stop, final, known) if may_carry else NO
        if support < EXPECTED:
            return WAIT if support == WAIT else NO
        outlasts = _outlasts(data, inside, end, stop, final, known)
        if outlasts == WAIT:
            return WAIT
        has_rival, apid = True, apid_at(data, inside)
        goes_on |= (
            known.last_seen[apid] != 0 and counts_between(known.last_count[apid], count_at(data, inside)) <= _NEAR
        )
        fits |= outlasts == YES
        overhangs |= next_header(data, inside, known) > end
    if not has_rival:
        return YES
    # It ends on a header, with packets inside. They are its data, as in a recorder's dump, or else that is chance.
    # Weak headers turn up by chance, so more is asked where a mistake would give wrong values or lose the stream.
    least = FAMILIAR if known.roles[apid_at(data, at)] == NEEDED else PLAUSIBLE if goes_on else FAINT
    if (end + HEADER <= stop and weight_at(data, end, known) < least) or hides_missing_packet(data, at, stop, known):
        return NO
    # Those in a dump have older counts, and seldom fit in with what follows: its end cuts the last.
    if fits:
        return NO if goes_on or weight == EXPECTED or not known.last_seen[apid_at(data, at)] else YES
    return NO if goes_on and not overhangs and weight < EXPECTED else YES


@routine
def hides_missing_packet(data: Bytes, at: int, stop: int, known: Evidence) -> bool:
    """Whether the count of the next familiar packet jumps, and one of the first or last that it skips is inside."""
    end = next_header(data, at, known)
    after = _next_familiar(data, end, stop, known)
    if after == stop:
        return False
    apid, count = apid_at(data, after), count_at(data, after)
    jump = counts_between(known.last_count[apid], count) if known.last_seen[apid] else _NEAR + 1
    if jump <= 1:
        return False
    first_word = word_at(data, after)
    for inside in range(at + 1, end - HEADER + 1):
        if word_at(data, inside) == first_word and weight_at(data, inside, known) == EXPECTED:
            behind = counts_between(count_at(data, inside), count)
            if 0 < min(behind, jump - behind) <= _NEAR:
                return True
    return False


@routine
def _next_familiar(data: Bytes, at: int, stop: int, known: Evidence) -> int:
    """The first such header from `at` on, or `stop`. It reads no further than `support_at`, so it need not wait."""
    total = 0
    while total < EXPECTED and at + HEADER <= stop:
        weight = weight_at(data, at, known)
        if weight == NO:
            break
        if weight >= FAMILIAR:
            return at
        at, total = next_header(data, at, known), total + weight
    return stop


@routine
def _is_rival(data: Bytes, at: int, stop: int, final: bool, outer_weight: int, known: Evidence) -> int:
    """Whether a packet begins here, though it is inside another. A doubtful one must be borne out by the next."""
    apid, weight = apid_at(data, at), weight_at(data, at, known)
    if weight == EXPECTED:
        if known.roles[apid] or count_at(data, at) != known.last_count[apid]:
            return YES
        # It is known only from a header just like it. Its counter is stuck, or it is a constant in the packets' data
        # that damage once laid bare. Only a constant would open or close the same group of segments again and again.
        if opens_or_closes_group(data, at):
            return NO
        least = EXPECTED
    elif weight == FAMILIAR and outer_weight < EXPECTED and known.roles[apid] == NEEDED:
        least = FAMILIAR
    else:
        return NO
    support = support_at(data, next_header(data, at, known), stop, final, known)
    return WAIT if support == WAIT else YES if support >= least else NO


@routine
def _outlasts(data: Bytes, at: int, end: int, stop: int, final: bool, known: Evidence) -> int:
    """Whether the packets from `at` lead exactly to `end`, or past it to an expected one."""
    for _ in range(_MAX_HOPS):
        at = next_header(data, at, known)
        if at == end:
            return YES
        if at + HEADER > stop:
            return NO if final else WAIT
        weight = weight_at(data, at, known)
        if at > end or weight == NO:
            return YES if weight == EXPECTED else NO
    return NO

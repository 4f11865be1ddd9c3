"""The search for the switchings that restore the most load.

A link is a switchable connection between two buses. The search starts from the present state of
every link. While that state has a defect, it lists the suspects: links of which at least one must
move to mend it. It tries each in turn. The earlier suspects are then settled, which means that they
keep their state, so no plan is reached twice and none is missed. A defect is a loop, a path to the
fault, a limit that a feeder provably breaks, or load that is dark although it could be reached.

A branch of the search that fails returns its blame: the settled links whose states cause that. If
the link just moved is not among them, moving other suspects instead cannot help, and they are
skipped.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t
from libcpp.algorithm cimport reverse

include "vectors.pxi"
ctypedef Py_ssize_t idx
ctypedef vector[uint64_t] Links  # a set of them, with a bit for each

include "forest.pxi"
include "screen.pxi"
include "feeders.pxi"

# The caller gets a look at the clock after this many states.
cdef idx STRIDE = 20_000
# A state without any other defect is screened with this many sweeps, to spare it an AC solve.
# Near a voltage collapse the bounds converge slowly, and need the second number.
cdef int CAREFUL_SWEEPS = 4, MOST_SWEEPS = 60


cdef inline void _add(Links& links, idx link) noexcept:
    links[link >> 6] |= <uint64_t>1 << (link & 63)


cdef inline void _remove(Links& links, idx link) noexcept:
    links[link >> 6] &= ~(<uint64_t>1 << (link & 63))


cdef inline bint _has(Links& links, idx link) noexcept:
    return links[link >> 6] >> (link & 63) & 1


cdef class PlanSearch:
    cdef Feeders net
    cdef const double[::1] weight
    cdef const idx[::1] cost
    cdef vector[idx] group, queue
    cdef vector[unsigned char] reachable
    cdef vector[double] beyond  # by bus, its weight and that of all that it feeds
    cdef double ceiling, least_weight
    cdef idx budget
    cdef object accept, tick
    cdef readonly idx states
    cdef readonly bint was_cut, was_stopped

    def __init__(self, Feeders net, const double[::1] weight, const idx[::1] cost):
        cdef idx bus
        self.net, self.weight, self.cost = net, weight, cost
        self.least_weight = INFINITY  # the least weight that shedding any load can cost
        for bus in range(net.buses):
            if net.may_draw(bus):
                self.least_weight = min(self.least_weight, weight[bus])

    def unreachable(self):
        return self._unreachable_weight()

    def run(self, idx budget, double ceiling, accept, tick):
        self.budget, self.ceiling, self.accept, self.tick = budget, ceiling, accept, tick
        self.was_cut = self.was_stopped = False
        cdef Links blame
        blame.assign((self.cost.shape[0] >> 6) + 1, 0)
        self._visit(0, blame)

    cdef int _visit(self, idx spent, Links& blame) except -1:
        """Search all plans that keep the settled links as they are now.

        `blame` gets the settled links whose states alone leave no better plan.
        """
        cdef vector[idx] suspects
        cdef double lost = self._unreachable_weight()
        cdef bint may_stay = False
        cdef idx needed = 1
        self.states += 1
        if self.states % STRIDE == 0 and not self.tick():
            self.was_stopped = True
        if self.was_stopped:
            return 0
        if lost >= self.ceiling:
            return self._blame_cut(blame)
        if self.net.grow(suspects):
            needed = self._dark_groups(self.ceiling - lost, suspects)
            may_stay = not suspects.empty()
            needed += self._moves_for_feeders(self.ceiling - lost, 1 if may_stay else 2)
        if spent + needed > self.budget:
            return self._blame_budget(blame)
        if self.net.is_radial and not may_stay and not self.net.suspects(suspects):
            if self._fails_careful_screens():
                self.net.suspects(suspects)
            elif self._is_accepted(lost):
                return self._blame_cut(blame)
            else:  # the AC equations have found what the screen could not, and not said where
                self.net.links_at_live_buses(suspects)
        return self._try_each(suspects, spent, may_stay, blame)

    cdef int _try_each(
        self, vector[idx]& suspects, idx spent, bint may_stay, Links& blame
    ) except -1:
        """Try moving each unsettled suspect. If they `may_stay`, finally search with none moved.

        It stops once a failure does not blame the moved link, since later moves would fail alike.
        """
        cdef vector[idx] tried
        cdef Links own
        cdef idx link, k
        cdef bint is_moot = False
        for link in suspects:
            if self.net.settled[link] or is_moot:
                continue
            tried.push_back(link)
            self.net.settled[link] = True
            own.assign(blame.size(), 0)
            self._move(link, spent + self.cost[link], own)
            is_moot = not _has(own, link)
            for k in range(<idx>own.size()):
                blame[k] |= own[k]
        if may_stay and not is_moot:
            own.assign(blame.size(), 0)
            self._visit(spent, own)
            for k in range(<idx>own.size()):
                blame[k] |= own[k]
        for link in suspects:
            if not (may_stay or is_moot):
                _add(blame, link)
        for link in tried:
            self.net.settled[link] = False
            _remove(blame, link)
        return 0

    cdef int _move(self, idx link, idx spent, Links& blame) except -1:
        if spent > self.budget:
            return self._blame_budget(blame)
        self.net.closed[link] = not self.net.closed[link]
        self._visit(spent, blame)
        self.net.closed[link] = not self.net.closed[link]
        return 0

    cdef int _blame_budget(self, Links& blame) except -1:
        """The switchings have run out. Any earlier move may be the cause, so all are blamed."""
        self.was_cut = True
        blame.assign(blame.size(), ~<uint64_t>0)
        return 0

    cdef int _blame_cut(self, Links& blame) noexcept:
        """Blame the open links between the reachable buses and the rest, which they keep dark."""
        cdef idx bus, k
        for bus in range(self.net.buses):
            for k in range(self.net.first[bus], self.net.first[bus + 1]):
                if self.reachable[self.net.neighbour[k]] and not self.reachable[bus]:
                    if not self.net.is_dead[bus]:
                        _add(blame, self.net.via[k])
        return 0

    cdef bint _fails_careful_screens(self) except -1:
        """Whether more sweeps than usual show a broken limit, which saves an AC solve.

        A lasting breach is looked for first, since it has fewer suspects.
        """
        return (
            self.net.screen(CAREFUL_SWEEPS, True) or self.net.screen(CAREFUL_SWEEPS, False)
            or self.net.screen(MOST_SWEEPS, False)
        )

    cdef bint _is_accepted(self, double lost) except -1:
        ceiling = self.accept(list(self.net.closed), list(self.net.is_live), lost)
        if ceiling is None:
            return False
        self.ceiling = ceiling
        return True

    cdef idx _moves_for_feeders(self, double spare, int sweeps) except -1:
        """A lower bound on the moves that mend all feeders with a lasting breach.

        Each such feeder needs an opening, which cuts off either some load or the place of the
        breach. Unless what is cut off may stay dark, within the `spare` weight, it also needs a
        closing.
        """
        cdef Feeders net = self.net
        cdef idx bus, k, moves = net.screen(sweeps, True)
        if not moves or self.least_weight < spare:
            return moves
        self.beyond.assign(net.buses, 0)
        for k in range(<idx>net.order.size() - 1, <idx>net.sources.size() - 1, -1):
            bus = net.order[k]
            self.beyond[bus] += self.weight[bus]
            self.beyond[net.parent[bus]] += self.beyond[bus]
            if net.breach[bus] != NONE:
                moves += self.beyond[net.breach_at[bus]] >= spare
        return moves

    cdef double _unreachable_weight(self) except? -1:
        """The weight of the buses that stay dark however the unsettled links are set."""
        cdef Feeders net = self.net
        cdef double lost = 0
        cdef idx bus, k, head = 0
        self.reachable.assign(net.buses, False)
        self.queue.assign(net.sources.begin(), net.sources.end())
        for bus in net.sources:
            self.reachable[bus] = True
        while head < <idx>self.queue.size():
            for k in range(net.first[self.queue[head]], net.first[self.queue[head] + 1]):
                bus = net.neighbour[k]
                if not (self.reachable[bus] or net.is_dead[bus]):
                    if net.closed[net.via[k]] or not net.settled[net.via[k]]:
                        self.reachable[bus] = True
                        self.queue.push_back(bus)
            head += 1
        for bus in range(net.buses):
            lost += 0 if self.reachable[bus] else self.weight[bus]
        return lost

    cdef idx _dark_groups(self, double spare, vector[idx]& ties) except -1:
        """Counts the groups of joined dark buses that weigh too much to stay dark.

        `ties` gets the open links at the heaviest group. It is empty if no group has any weight.
        """
        cdef Feeders net = self.net
        cdef double weight, heaviest = 0
        cdef idx start, bus, k, chosen = -1, count = 0
        self.group.assign(net.buses, -1)
        for start in range(net.buses):
            if self.reachable[start] and not net.is_live[start] and self.group[start] < 0:
                weight = self._flood(start)
                count += weight >= spare
                if weight > heaviest:
                    heaviest, chosen = weight, start
        for bus in range(net.buses if chosen >= 0 else 0):
            for k in range(net.first[bus], net.first[bus + 1]):
                if self.group[bus] == chosen and self.group[net.neighbour[k]] != chosen:
                    if not (net.closed[net.via[k]] or net.settled[net.via[k]]):
                        ties.push_back(net.via[k])
        return count

    cdef double _flood(self, idx start) except? -1:
        """Mark the dark buses that closed links join to this one, and return their weight."""
        cdef Feeders net = self.net
        cdef double weight = 0
        cdef idx bus, other, k
        self.queue.assign(1, start)
        self.group[start] = start
        while not self.queue.empty():
            bus = self.queue.back()
            self.queue.pop_back()
            weight += self.weight[bus]
            for k in range(net.first[bus], net.first[bus + 1]):
                other = net.neighbour[k]
                if net.closed[net.via[k]] and self.group[other] < 0 and not net.is_dead[other]:
                    self.group[other] = start
                    self.queue.push_back(other)
        return weight

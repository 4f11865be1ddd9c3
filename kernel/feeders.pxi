# The feeders that a state of the links gives, and the limits that they provably break.
#
# Each bus draws power within a range, whatever the dispatch. Sums of those ranges bound each link's
# flow P + jQ at its far end, and so its squared current l = (P² + Q²) / u_far. The squared voltages
# then follow from the source outward: u_far = u_near - 2 (r P + x Q) - (r² + x²) l. Here u is a
# bus's squared voltage w times the gain of any tap at that end. All of it needs r, x >= 0.

# A limit counts as broken only beyond this share of it, which is far more than rounding.
cdef double MARGIN = 1e-7
# No squared voltage is taken below the first number, and no squared current above the second.
cdef double TINY = 1e-12, HUGE = 1e30


cdef struct Bus:
    double least_p, least_q, most_p, most_q  # what it draws
    double low, high  # the limits of w


cdef struct Link:
    double r, x
    double least_gain[2]  # these by end
    double most_gain[2]
    double rating[2]
    double charging  # by this much a flow at a terminal may differ from that in the impedance
    double limits_current  # 1 if the ratings hold at 1 p.u. and grow with the voltage, or else 0


cdef enum Breach:
    NONE = 0
    LOW_VOLTAGE = 1
    HIGH_VOLTAGE = 2
    RATING = 3
    SOURCE = 4


cdef class Feeders:
    cdef idx buses
    cdef vector[Bus] bus, flow  # `flow` bounds what enters each bus from its parent, and its w
    cdef vector[Link] link
    cdef vector[idx] first, neighbour, via, end_at  # by bus, its links and its end of each
    cdef vector[idx] sources, order, parent, uplink, own_end, head, depth
    cdef vector[unsigned char] closed, settled, is_dead, is_live, is_listed
    cdef vector[double] least_current, most_current, breach_value, to_p, to_q
    cdef vector[int] breach  # these three by a feeder's first bus, or by a source
    cdef vector[idx] breach_at
    cdef double surplus_p, surplus_q  # the most that all buses together can feed in
    cdef bint is_radial, is_screened, only_draws

    def __init__(
        self, const double[:, ::1] buses, const double[:, ::1] links, const idx[:, ::1] ends,
        sources, is_dead, closed, settled, bint is_screened,
    ):
        cdef idx k, end
        self.buses, self.sources, self.is_dead = buses.shape[0], sources, is_dead
        self.closed, self.settled, self.is_screened = closed, settled, is_screened
        for k in range(self.buses):
            self.bus.push_back((<Bus*>&buses[k, 0])[0])
            if k not in sources and not self.is_dead[k]:
                self.surplus_p += max(-self.bus[k].least_p, 0)
                self.surplus_q += max(-self.bus[k].least_q, 0)
        for k in range(links.shape[0]):
            self.link.push_back((<Link*>&links[k, 0])[0])
        self.only_draws = self.surplus_p == self.surplus_q == 0
        at = sorted([
            (ends[k, end], k, end) for k in range(ends.shape[0]) for end in range(2)
            if ends[k, 0] != ends[k, 1]
        ])
        self.first.assign(self.buses + 1, 0)
        for bus, k, end in at:
            self.first[bus + 1] += 1
            self.neighbour.push_back(ends[k, 1 - end])
            self.via.push_back(k)
            self.end_at.push_back(end)
        for k in range(self.buses):
            self.first[k + 1] += self.first[k]
        self.parent.resize(self.buses)
        self.uplink = self.own_end = self.head = self.depth = self.breach_at = self.parent
        self.to_p.resize(self.buses)
        self.least_current = self.most_current = self.breach_value = self.to_q = self.to_p

    def breach_with(self, closed):
        cdef vector[idx] loop
        cdef vector[unsigned char] present = self.closed
        self.closed, found = closed, None
        if self.grow(loop) and self.screen(CAREFUL_SWEEPS):
            top = self._first_broken()
            bus = self.breach_at[top]
            found = self.breach[top], bus, self.uplink[bus], self.breach_value[top]
        self.closed = present
        return found

    cdef bint grow(self, vector[idx]& suspects) noexcept:
        """Follow the closed links from the sources. False if they loop or reach a dead bus.

        `suspects` then gets the links on that path.
        """
        cdef idx bus, other, k, at = 0
        self.is_live.assign(self.buses, False)
        self.order, self.is_radial = self.sources, False
        for bus in self.sources:
            self.is_live[bus], self.uplink[bus], self.parent[bus] = True, -1, -1
            self.head[bus], self.depth[bus] = bus, 0
        while at < <idx>self.order.size():
            bus, at = self.order[at], at + 1
            for k in range(self.first[bus], self.first[bus + 1]):
                other = self.neighbour[k]
                if not self.closed[self.via[k]] or self.via[k] == self.uplink[bus]:
                    continue
                if self.is_live[other] or self.is_dead[other]:
                    self._suspect(self.via[k], suspects)
                    self._suspect_path(bus, other if self.is_live[other] else -1, suspects)
                    return False
                self.is_live[other], self.parent[other] = True, bus
                self.uplink[other], self.own_end[other] = self.via[k], 1 - self.end_at[k]
                self.depth[other] = self.depth[bus] + 1
                self.head[other] = self.head[bus] if self.depth[bus] else other
                self.order.push_back(other)
        self.is_radial = True
        return True

    cdef inline void _suspect(self, idx link, vector[idx]& suspects) noexcept:
        if link >= 0:
            suspects.push_back(link)

    cdef void _suspect_path(self, idx one, idx other, vector[idx]& suspects) noexcept:
        """The links from two buses up to where they meet, or to their sources. -1 is no bus."""
        while one != other:
            if other >= 0 and (one < 0 or self.depth[other] > self.depth[one]):
                one, other = other, one
            self._suspect(self.uplink[one], suspects)
            one = self.parent[one]

    cdef idx screen(self, int sweeps) noexcept:
        """Bound flows and voltages. Returns how many disjoint parts provably break a limit."""
        cdef idx bus, count = 0
        cdef bint at_source = False
        self.breach.assign(self.buses, NONE)
        self.flow = self.bus
        for _ in range(sweeps if self.is_screened else 0):
            self._sum_flows()
            self._drop_voltages()
        for bus in self.order:
            if self.depth[bus] > 1:
                continue
            if self.depth[bus] == 0 and self.is_screened:
                self._check_source(bus)
                at_source |= self.breach[bus] != NONE
            count += self.depth[bus] == 1 and self.breach[bus] != NONE
        return count or at_source

    cdef void _sum_flows(self) noexcept:
        cdef Bus* own
        cdef Bus* above
        cdef Link* link
        cdef double least, most
        cdef idx bus, k
        for bus in self.order:
            own = &self.flow[bus]
            own.least_p, own.least_q = self.bus[bus].least_p, self.bus[bus].least_q
            own.most_p, own.most_q = self.bus[bus].most_p, self.bus[bus].most_q
        for k in range(<idx>self.order.size() - 1, <idx>self.sources.size() - 1, -1):
            bus = self.order[k]
            own, above = &self.flow[bus], &self.flow[self.parent[bus]]
            link = &self.link[self.uplink[bus]]
            least = _least_power(own.least_p, own.most_p, own.least_q, own.most_q)
            self._check_rating(bus, least, own.high, self.own_end[bus])
            least /= max(own.high, TINY) * link.most_gain[self.own_end[bus]]
            self.least_current[bus] = least = min(least, HUGE)
            most = HUGE  # without any surplus, the lower bounds on the flows decide alone
            if not self.only_draws:
                most = max(own.least_p**2, own.most_p**2) + max(own.least_q**2, own.most_q**2)
                most = min(most / (max(own.low, TINY) * link.least_gain[self.own_end[bus]]), HUGE)
            self.most_current[bus] = most
            above.least_p += own.least_p + link.r * least
            above.least_q += own.least_q + link.x * least
            above.most_p += own.most_p + link.r * most
            above.most_q += own.most_q + link.x * most
            least = _least_power(
                own.least_p + link.r * least, own.most_p + link.r * most,
                own.least_q + link.x * least, own.most_q + link.x * most,
            )
            self._check_rating(bus, least, above.high, 1 - self.own_end[bus])

    cdef inline void _check_rating(self, idx bus, double squared, double w, idx end) noexcept:
        """For one end of the link above a bus, from its least squared flow and its highest w."""
        cdef Link* link = &self.link[self.uplink[bus]]
        if link.rating[end] >= HUGE:
            return
        cdef double volts = sqrt(max(w, TINY)) if link.limits_current else 1
        cdef double least = (sqrt(squared) - link.charging) / volts
        if least > link.rating[end] * (1 + MARGIN):
            self._note(self.head[bus], RATING, bus, least)

    cdef void _drop_voltages(self) noexcept:
        cdef Bus* own
        cdef Bus* above
        cdef Link* link
        cdef double u, squared
        cdef idx bus, k, end
        for k in range(<idx>self.sources.size(), <idx>self.order.size()):
            bus = self.order[k]
            own, above = &self.flow[bus], &self.flow[self.parent[bus]]
            link, end = &self.link[self.uplink[bus]], self.own_end[bus]
            squared = link.r * link.r + link.x * link.x
            u = above.high * link.most_gain[1 - end] - squared * self.least_current[bus]
            u -= 2 * (link.r * own.least_p + link.x * own.least_q)
            own.high = min(own.high, u / link.least_gain[end])
            u = above.low * link.least_gain[1 - end] - squared * self.most_current[bus]
            u -= 2 * (link.r * own.most_p + link.x * own.most_q)
            own.low = max(own.low, u / link.most_gain[end])
            if own.high < self.bus[bus].low * (1 - MARGIN):
                self._note(self.head[bus], LOW_VOLTAGE, bus, sqrt(max(own.high, 0)))
            elif own.low > self.bus[bus].high * (1 + MARGIN):
                self._note(self.head[bus], HIGH_VOLTAGE, bus, sqrt(own.low))

    cdef void _check_source(self, idx bus) noexcept:
        """A source's generators count among what its bus draws, so the sum must allow zero."""
        cdef Bus* own = &self.flow[bus]
        cdef double short = max(own.least_p, own.least_q)
        if short > MARGIN * (abs(self.bus[bus].least_p) + abs(self.bus[bus].least_q) + 1e-6):
            self._note(bus, SOURCE, bus, own.least_p if own.least_p == short else -own.least_q)

    cdef inline void _note(self, idx top, Breach kind, idx bus, double value) noexcept:
        """A feeder keeps its first breach or, of low voltages, the lowest."""
        if self.breach[top] == NONE or (
            self.breach[top] == kind == LOW_VOLTAGE and value < self.breach_value[top]
        ):
            self.breach[top], self.breach_at[top], self.breach_value[top] = kind, bus, value

    cdef idx _first_broken(self) noexcept:
        """The first bus of a feeder that breaks a limit, or else such a source, or else -1."""
        cdef idx bus, found = -1
        for bus in self.order:
            if self.breach[bus] != NONE and (found < 0 or self.depth[found] == 0):
                found = bus
        return found

    cdef bint suspects(self, vector[idx]& found) noexcept:
        """After `screen`, whether a limit is broken. If so, one of the links `found` must move."""
        cdef vector[idx] own
        cdef idx top
        cdef bint is_broken = False
        for top in self.order:
            if self.breach[top] == NONE:
                continue
            own.clear()
            if not (self.breach[top] == LOW_VOLTAGE and self._suspect_few(top, own)):
                own.clear()
                self._suspect_all(top, own)
            if not is_broken or self._unsettled(own) < self._unsettled(found):
                found.swap(own)
            is_broken = True
        return is_broken

    cdef idx _unsettled(self, vector[idx]& links) noexcept:
        cdef idx link, count = 0
        for link in links:
            count += not self.settled[link]
        return count

    cdef void _suspect_all(self, idx top, vector[idx]& found) noexcept:
        """Each closed link below `top` and, unless more buses can only harm, each open one."""
        cdef bint with_ties = not self.only_draws or self.breach[top] == HIGH_VOLTAGE
        cdef idx bus, k, link
        self.is_listed.assign(self.link.size(), False)
        for bus in self.order:
            if self.head[bus] != top and (self.depth[top] or self._source_of(bus) != top):
                continue
            for k in range(self.first[bus], self.first[bus + 1]):
                link = self.via[k]
                if not self.is_listed[link] and (with_ties or self.closed[link]):
                    self.is_listed[link] = True
                    self._suspect(link, found)

    cdef inline idx _source_of(self, idx bus) noexcept:
        return self.parent[self.head[bus]] if self.depth[bus] else bus

    cdef bint _suspect_few(self, idx top, vector[idx]& found) noexcept:
        """List links until their buses' load alone pulls the lowest voltage below its limit.

        That ignores losses, and allows for all surplus in the network. False if it never does.
        Drawing 1 p.u. of P at a bus lowers that w by at least `to_p` there, and likewise Q.
        """
        cdef vector[idx] path
        cdef idx bus = self.breach_at[top], lowest = bus
        cdef double gain = 1, room
        cdef Link* link
        for bus in self.order:
            self.to_p[bus] = -1
        bus = lowest
        while self.depth[bus]:
            link = &self.link[self.uplink[bus]]
            gain /= link.least_gain[self.own_end[bus]]
            self.to_p[bus], self.to_q[bus] = 2 * gain * link.r, 2 * gain * link.x
            gain *= link.most_gain[1 - self.own_end[bus]]
            path.push_back(bus)
            bus = self.parent[bus]
        room = gain * self.bus[bus].high - self.bus[lowest].low * (1 - MARGIN)
        self.to_p[bus] = self.to_q[bus] = 0
        reverse(path.begin(), path.end())
        for bus in path:
            self.to_p[bus] += self.to_p[self.parent[bus]]
            self.to_q[bus] += self.to_q[self.parent[bus]]
            room -= self._pull(bus)
            self._suspect(self.uplink[bus], found)
        room += self.to_p[lowest] * self.surplus_p + self.to_q[lowest] * self.surplus_q
        for bus in self.order:
            if room >= 0 and self.head[bus] == top and self.to_p[bus] < 0:
                self.to_p[bus] = self.to_p[self.parent[bus]]
                self.to_q[bus] = self.to_q[self.parent[bus]]
                room -= self._pull(bus)
                self._suspect(self.uplink[bus], found)
        return room < 0

    cdef inline double _pull(self, idx bus) noexcept:
        cdef Bus* own = &self.bus[bus]
        return self.to_p[bus] * max(own.least_p, 0) + self.to_q[bus] * max(own.least_q, 0)

    cdef void links_at_live_buses(self, vector[idx]& found) noexcept:
        cdef idx bus, k
        self.is_listed.assign(self.link.size(), False)
        for bus in self.order:
            for k in range(self.first[bus], self.first[bus + 1]):
                if not self.is_listed[self.via[k]]:
                    self.is_listed[self.via[k]] = True
                    self._suspect(self.via[k], found)


cdef inline double _least_power(
    double least_p, double most_p, double least_q, double most_q
) noexcept:
    """The least P² + Q² in these ranges."""
    return max(least_p, -most_p, 0) ** 2 + max(least_q, -most_q, 0) ** 2

# Bounds on the flows and voltages of radial feeders, and the limits that they provably break.
#
# Each bus draws power within a range, whatever the dispatch. Sums of those ranges bound each link's
# flow P + jQ at its far end, and so its squared current l = (P² + Q²) / u_far. The squared voltages
# then follow from the source outward: u_far = u_near - 2 (r P + x Q) - (r² + x²) l. Here u is a
# bus's squared voltage w times the gain of any tap at that end. All of it needs r, x >= 0.
#
# A lasting screen finds only the breaches that remain if more buses join the feeder. It allows for
# all the surplus that those could bring, and takes no upper bound on any flow.

# A limit counts as broken only beyond this share of it, which is far more than rounding.
cdef double MARGIN = 1e-7
# No squared voltage is taken below the first number, and no power or current above the second.
cdef double TINY = 1e-12, HUGE = 1e30


cdef struct Range:
    double least_p, least_q, most_p, most_q


cdef struct Bus:  # it draws `fixed` plus w times `per_w`, with w from `low` to `high`
    Range fixed, per_w
    double low, high


cdef struct Link:
    double r, x
    double least_gain[2]  # these by end
    double most_gain[2]
    double rating[2]
    double charging  # by this much a flow at a terminal may differ from that in the impedance
    double limits_current  # 1 if the ratings hold at 1 p.u. and grow with the voltage, or else 0
    Range per_w[2][2]  # what its shunt draws at each end: when open, and when closed


cdef enum Breach:
    NONE = 0
    LOW_VOLTAGE = 1
    HIGH_VOLTAGE = 2
    RATING = 3
    SOURCE = 4


cdef class Screen(Forest):
    cdef vector[Bus] bus, state  # `state` has each bus's bounds in the present screen
    cdef vector[Link] link
    cdef vector[Range] flow  # by bus, what enters it from its parent
    cdef vector[Range] any_per_w  # by bus, with its links' shunts in either state
    cdef vector[double] least_p, least_q  # by bus, at any voltage and in any state
    cdef vector[double] least_current, most_current, breach_value
    cdef vector[int] breach  # these by a feeder's first bus, or by a source
    cdef vector[idx] breach_at
    cdef double surplus_p, surplus_q  # the most that all buses together can feed in
    cdef bint is_screened, is_lasting

    def __init__(
        self, const double[:, ::1] buses, const double[:, ::1] links, const idx[:, ::1] ends,
        sources, is_dead, closed, settled, bint is_screened,
    ):
        Forest.__init__(self, ends, sources, is_dead, closed, settled)
        cdef idx k
        self.is_screened = is_screened
        for k in range(links.shape[0]):
            self.link.push_back((<Link*>&links[k, 0])[0])
        for k in range(self.buses):
            self.bus.push_back((<Bus*>&buses[k, 0])[0])
            self._add_any_state(k)
            if not (k in sources or self.is_dead[k]):
                self.surplus_p += max(-self.least_p[k], 0)
                self.surplus_q += max(-self.least_q[k], 0)
        self.flow.resize(self.buses)
        self.breach_at.resize(self.buses)
        self.least_current.resize(self.buses)
        self.most_current.resize(self.buses)
        self.breach_value.resize(self.buses)

    cdef int _add_any_state(self, idx bus) except -1:
        """Record the least that a bus draws, whether its links are open or closed."""
        cdef Bus own = self.bus[bus]
        cdef Range* when_open
        cdef Range* when_closed
        cdef idx k
        for k in range(self.first[bus], self.first[bus + 1]):
            when_open = &self.link[self.via[k]].per_w[0][self.end_at[k]]
            when_closed = &self.link[self.via[k]].per_w[1][self.end_at[k]]
            own.per_w.least_p += min(when_open.least_p, when_closed.least_p)
            own.per_w.least_q += min(when_open.least_q, when_closed.least_q)
        self.any_per_w.push_back(own.per_w)
        self.least_p.push_back(_drawn(&own).least_p)
        self.least_q.push_back(_drawn(&own).least_q)

    def breach_with(self, closed):
        cdef vector[idx] loop
        cdef vector[unsigned char] other  # the given state, and meanwhile the present one
        read_flags(other, closed)
        self.closed.swap(other)
        found = None
        if self.grow(loop) and self.screen(MOST_SWEEPS, False):
            top = self._first_broken()
            bus = self.breach_at[top]
            found = self.breach[top], bus, self.uplink[bus], self.breach_value[top]
        self.closed.swap(other)
        return found

    cdef bint may_draw(self, idx bus) noexcept:
        """Whether cutting this bus off could mend a lasting breach."""
        cdef Bus* own = &self.bus[bus]
        cdef Range* per_w = &self.any_per_w[bus]
        return (
            own.fixed.least_p + max(per_w.least_p * own.low, per_w.least_p * own.high) > 0
            or own.fixed.least_q + max(per_w.least_q * own.low, per_w.least_q * own.high) > 0
        )

    cdef idx screen(self, int sweeps, bint lasting) except -1:
        """After `grow`, how many feeders provably break a limit, or else 1 if a source does."""
        cdef idx bus, k, count = 0
        cdef bint at_source = False
        self.breach.assign(self.buses, NONE)
        if not self.is_screened:
            return 0
        self.state.assign(self.bus.begin(), self.bus.end())
        self.is_lasting = lasting
        for bus in self.order:
            if lasting:
                self.state[bus].per_w = self.any_per_w[bus]
                continue
            for k in range(self.first[bus], self.first[bus + 1]):
                _add_range(
                    &self.state[bus].per_w,
                    &self.link[self.via[k]].per_w[self.closed[self.via[k]]][self.end_at[k]],
                )
        for _ in range(sweeps):
            self._sum_flows()
            self._drop_voltages()
        for bus in self.order:
            if self.depth[bus] > 1:
                break
            if self.depth[bus] == 0:
                self._check_source(bus)
                at_source |= self.breach[bus] != NONE
            count += self.depth[bus] == 1 and self.breach[bus] != NONE
        return count or at_source

    cdef inline Range _allowing_surplus(self, idx bus) noexcept:
        """The bounds on the flow into a bus. A lasting screen lets all surplus lie beyond it."""
        cdef Range own = self.flow[bus]
        if self.is_lasting:
            return Range(own.least_p - self.surplus_p, own.least_q - self.surplus_q, HUGE, HUGE)
        return own

    cdef void _sum_flows(self) noexcept:
        """From the leaves to the sources, bound each link's flow, current and losses."""
        cdef Range own, lost
        cdef Link* link
        cdef double least, most = HUGE
        cdef idx bus, k, end
        for bus in self.order:
            self.flow[bus] = _drawn(&self.state[bus])
        for k in range(<idx>self.order.size() - 1, <idx>self.sources.size() - 1, -1):
            bus = self.order[k]
            own = self._allowing_surplus(bus)
            link, end = &self.link[self.uplink[bus]], self.own_end[bus]
            self._check_rating(bus, &own, self.state[bus].high, end)
            least = _least_square(&own) / (max(self.state[bus].high, TINY) * link.most_gain[end])
            if not self.is_lasting:
                most = _most_square(&own) / (max(self.state[bus].low, TINY) * link.least_gain[end])
            least, most = min(least, HUGE), min(most, HUGE)
            self.least_current[bus], self.most_current[bus] = least, most
            lost = Range(link.r * least, link.x * least, link.r * most, link.x * most)
            _add_range(&own, &lost)
            self._check_rating(bus, &own, self.state[self.parent[bus]].high, 1 - end)
            _add_range(&lost, &self.flow[bus])
            _add_range(&self.flow[self.parent[bus]], &lost)

    cdef inline void _check_rating(self, idx bus, Range* flow, double w, idx end) noexcept:
        """Note a breach if the flow at this `end` of the link above a bus must exceed its rating.

        The squared voltage at that end is at most `w`.
        """
        cdef Link* link = &self.link[self.uplink[bus]]
        if link.rating[end] >= HUGE:
            return
        cdef double volts = sqrt(max(w, TINY)) if link.limits_current else 1
        cdef double least = (sqrt(_least_square(flow)) - link.charging) / volts
        if least > link.rating[end] * (1 + MARGIN):
            self._note(self.head[bus], RATING, bus, least)

    cdef void _drop_voltages(self) noexcept:
        """From the sources to the leaves, bound each bus's squared voltage by those flows."""
        cdef Bus* own
        cdef Bus* above
        cdef Link* link
        cdef Range flow
        cdef double u, squared
        cdef idx bus, k, end
        for k in range(<idx>self.sources.size(), <idx>self.order.size()):
            bus = self.order[k]
            own, above = &self.state[bus], &self.state[self.parent[bus]]
            link, end = &self.link[self.uplink[bus]], self.own_end[bus]
            flow, squared = self._allowing_surplus(bus), link.r * link.r + link.x * link.x
            u = above.high * link.most_gain[1 - end] - squared * self.least_current[bus]
            u -= 2 * (link.r * flow.least_p + link.x * flow.least_q)
            own.high = min(own.high, u / link.least_gain[end])
            if own.high < self.bus[bus].low * (1 - MARGIN):
                self._note(self.head[bus], LOW_VOLTAGE, bus, sqrt(max(own.high, 0)))
            if self.is_lasting:
                continue
            u = above.low * link.least_gain[1 - end] - squared * self.most_current[bus]
            u -= 2 * (link.r * flow.most_p + link.x * flow.most_q)
            own.low = max(own.low, u / link.most_gain[end])
            if own.low > self.bus[bus].high * (1 + MARGIN):
                self._note(self.head[bus], HIGH_VOLTAGE, bus, sqrt(own.low))

    cdef void _check_source(self, idx bus) noexcept:
        """Note a breach if a source cannot supply the least that its feeders draw.

        Its generators count as negative load at its bus, so the range of the sum must include zero.
        """
        cdef Range own = self._allowing_surplus(bus)
        cdef Range* alone = &self.bus[bus].fixed
        if own.least_p > MARGIN * (abs(alone.least_p) + MARGIN):
            self._note(bus, SOURCE, bus, own.least_p)
        elif own.least_q > MARGIN * (abs(alone.least_q) + MARGIN):
            self._note(bus, SOURCE, bus, -own.least_q)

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


cdef inline void _add_range(Range* total, const Range* more) noexcept:
    total.least_p += more.least_p
    total.least_q += more.least_q
    total.most_p += more.most_p
    total.most_q += more.most_q


cdef inline Range _drawn(const Bus* bus) noexcept:
    cdef const Range* per_w = &bus.per_w
    return Range(
        bus.fixed.least_p + min(per_w.least_p * bus.low, per_w.least_p * bus.high),
        bus.fixed.least_q + min(per_w.least_q * bus.low, per_w.least_q * bus.high),
        bus.fixed.most_p + max(per_w.most_p * bus.low, per_w.most_p * bus.high),
        bus.fixed.most_q + max(per_w.most_q * bus.low, per_w.most_q * bus.high),
    )


cdef inline double _least_square(const Range* flow) noexcept:
    """The least P² + Q² in a range."""
    return max(flow.least_p, -flow.most_p, 0) ** 2 + max(flow.least_q, -flow.most_q, 0) ** 2


cdef inline double _most_square(const Range* flow) noexcept:
    return max(flow.least_p**2, flow.most_p**2) + max(flow.least_q**2, flow.most_q**2)

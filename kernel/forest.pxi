# The trees that grow from the sources over the closed links.

cdef int read_flags(vector[unsigned char]& target, flags) except -1:
    target.clear()
    for flag in flags:
        target.push_back(bool(flag))


cdef class Forest:
    cdef idx buses
    # Bus b has the entries from first[b] to first[b + 1]. Entry k is a link, via[k], that leads to
    # neighbour[k], and has b at its end number end_at[k].
    cdef vector[idx] first, neighbour, via, end_at
    cdef vector[unsigned char] closed, settled  # by link. A settled one may not move
    cdef vector[unsigned char] is_dead, is_live  # by bus: in the faulted section, and supplied
    cdef vector[idx] sources, order  # `order` has the live buses, each after its parent
    # By live bus: its parent, the link to that and its own end of it, and its feeder's first bus.
    cdef vector[idx] parent, uplink, own_end, head, depth
    cdef bint is_radial

    def __init__(self, const idx[:, ::1] ends, sources, is_dead, closed, settled):
        cdef idx k, end
        self.buses = len(is_dead)
        for k in sources:
            self.sources.push_back(k)
        read_flags(self.is_dead, is_dead)
        read_flags(self.closed, closed)
        read_flags(self.settled, settled)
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
        self.uplink.resize(self.buses)
        self.own_end.resize(self.buses)
        self.head.resize(self.buses)
        self.depth.resize(self.buses)

    cdef bint grow(self, vector[idx]& suspects) except -1:
        """Follow the closed links from the sources. False if they loop or reach a dead bus.

        `suspects` then gets the links on that path.
        """
        cdef idx bus, other, k, at = 0
        self.is_live.assign(self.buses, False)
        self.order.assign(self.sources.begin(), self.sources.end())
        self.is_radial = False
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
                    suspects.push_back(self.via[k])
                    self._suspect_path(bus, other if self.is_live[other] else -1, suspects)
                    return False
                self.is_live[other], self.parent[other] = True, bus
                self.uplink[other], self.own_end[other] = self.via[k], 1 - self.end_at[k]
                self.depth[other] = self.depth[bus] + 1
                self.head[other] = self.head[bus] if self.depth[bus] else other
                self.order.push_back(other)
        self.is_radial = True
        return True

    cdef int _suspect_path(self, idx one, idx other, vector[idx]& suspects) except -1:
        """The links from two buses up to where they meet, or to their sources. -1 is no bus."""
        while one != other:
            if other >= 0 and (one < 0 or self.depth[other] > self.depth[one]):
                one, other = other, one
            if self.depth[one]:
                suspects.push_back(self.uplink[one])
            one = self.parent[one]

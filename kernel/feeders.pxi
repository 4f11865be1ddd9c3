# Which links a broken limit is due to. One of them must move in any plan that keeps the limit.
#
# A feeder is known by its first bus, `top`. Its breach is lasting if it would remain even if more
# buses joined the feeder: see screen.pxi.

cdef class Feeders(Screen):
    cdef vector[unsigned char] is_listed
    cdef vector[double] to_p, to_q

    cdef bint suspects(self, vector[idx]& found) except -1:
        """Whether the last `screen` proved a limit broken.

        If so, `found` gets links of which at least one must be switched.
        """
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

    cdef int _suspect_all(self, idx top, vector[idx]& found) except -1:
        """List every link that could change the feeder whose first bus is `top`.

        Those are its closed links and, unless the breach is a lasting one, the open ones at its
        buses.
        """
        cdef bint with_ties = not self.is_lasting
        cdef idx bus, k, link
        self.is_listed.assign(self.link.size(), False)
        for bus in self.order:
            if self.head[bus] != top and (self.depth[top] or self._source_of(bus) != top):
                continue
            for k in range(self.first[bus], self.first[bus + 1]):
                link = self.via[k]
                if not self.is_listed[link] and (with_ties or self.closed[link]):
                    self.is_listed[link] = True
                    found.push_back(link)

    cdef inline idx _source_of(self, idx bus) noexcept:
        return self.parent[self.head[bus]] if self.depth[bus] else bus

    cdef bint _suspect_few(self, idx top, vector[idx]& found) except -1:
        """For a low voltage, list only enough links that their buses' load alone causes it.

        While all of those stay closed, the voltage stays too low. The estimate ignores losses, and
        allows for all surplus in the network. False if no such list is found. Drawing 1 p.u. of P
        at a bus lowers the worst bus's squared voltage by at least `to_p` of that bus, and likewise
        for Q.
        """
        cdef vector[idx] path
        cdef idx bus = self.breach_at[top], lowest = bus
        cdef double gain = 1, room
        cdef Link* link
        self.to_p.assign(self.buses, -1)
        self.to_q.resize(self.buses)
        while self.depth[bus]:
            link = &self.link[self.uplink[bus]]
            gain /= link.least_gain[self.own_end[bus]]
            self.to_p[bus], self.to_q[bus] = 2 * gain * link.r, 2 * gain * link.x
            gain *= link.most_gain[1 - self.own_end[bus]]
            path.push_back(bus)
            bus = self.parent[bus]
        room = gain * self.bus[bus].high - self.bus[lowest].low * (1 - MARGIN)
        self.to_p[bus] = self.to_q[bus] = 0
        reverse(path.data(), path.data() + path.size())
        for bus in path:
            self.to_p[bus] += self.to_p[self.parent[bus]]
            self.to_q[bus] += self.to_q[self.parent[bus]]
            room -= self._pull(bus)
            found.push_back(self.uplink[bus])
        room += self.to_p[lowest] * self.surplus_p + self.to_q[lowest] * self.surplus_q
        for bus in self.order:
            if room >= 0 and self.head[bus] == top and self.to_p[bus] < 0:
                self.to_p[bus] = self.to_p[self.parent[bus]]
                self.to_q[bus] = self.to_q[self.parent[bus]]
                room -= self._pull(bus)
                found.push_back(self.uplink[bus])
        return room < 0

    cdef inline double _pull(self, idx bus) noexcept:
        """The least by which this bus's load lowers the worst bus's squared voltage."""
        return (
            self.to_p[bus] * max(self.least_p[bus], 0) + self.to_q[bus] * max(self.least_q[bus], 0)
        )

    cdef int links_at_live_buses(self, vector[idx]& found) except -1:
        cdef idx bus, k
        self.is_listed.assign(self.link.size(), False)
        for bus in self.order:
            for k in range(self.first[bus], self.first[bus + 1]):
                if not self.is_listed[self.via[k]]:
                    self.is_listed[self.via[k]] = True
                    found.push_back(self.via[k])

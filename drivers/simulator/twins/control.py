"""The control port, through which another process sets the room, the cables and faults."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from .. import rf
from ..faults import FAULTS
from ..scpi import Call, ScpiTwin
from ..syntax import Choice, Number, Refusal, flag, quoted
from ..twin import SERIAL_NUMBER, Twin
from ..world import World


def _connection(text: str) -> str:
    short = Choice("CELL", "SENSor", "OPEN")(text)
    return {"CELL": "cell", "SENS": "sensor", "OPEN": "open"}[short]


class Control(ScpiTwin):
    identity = f"temcal,Bench control,{SERIAL_NUMBER},1"

    def __init__(self, world: World, twins: Mapping[str, Twin]) -> None:
        self._twins = twins
        super().__init__(world)

    def declare(self) -> None:
        world = self.world
        self._switch("SIMulate:ROOM:SETPoint", "set_point_c", Number(10.0, 40.0))
        self._switch("SIMulate:ROOM:COOLing", "cooling_capacity", Number(0.0, 1.0))
        self._switch("SIMulate:COUPler", "coupler", Choice(*rf.COUPLERS))
        self._switch("SIMulate:CONNection", "connection", _connection)
        self._switch("SIMulate:OPTical", "optical_link", flag)
        self._path("SIMulate:CELL:IMPedance", "cell_ohm", Number(25.0, 100.0))
        self._path("SIMulate:CELL:LENGth", "cell_length_m", Number(0.01, 10.0))
        self._path("SIMulate:CELL:LOSS", "cell_loss_db", Number(0.0, 10.0))
        self._path("SIMulate:LOAD", "load", Number(0.0, 0.9))
        self._path("SIMulate:DIRectivity", "directivity_db", Number(5.0, 100.0))
        self.query("SIMulate:ROOM:TEMPerature?", lambda: world.true_temperature_c("room"))
        self.query("SIMulate:RF?", lambda: world.generator.on)
        self.query("SIMulate:RF:HIGHest?", lambda: world.generator.highest_power_dbm)
        self.query("SIMulate:FIELd?", world.true_field_v_per_m)
        self.query("SIMulate:SLOPe?", lambda: world.true_slope_db_per_c)
        self.command("SIMulate:FACTor?", self._factor, 1)
        self.command("SIMulate:BUSY?", lambda call: self.format(self._twin(call[0]).busy_s), 1)
        self.command("SIMulate:FAULt", self._inject, 4)
        self.command("SIMulate:FAULt:CLEar", self._clear, 1)

    def _switch(self, pattern: str, attribute: str, parse: Callable[[str], Any]) -> None:
        self.command(pattern, lambda call: setattr(self.world, attribute, parse(call[0])), 1)
        self.query(pattern + "?", lambda: self.format(getattr(self.world, attribute)).upper())

    def _path(self, pattern: str, key: str, parse: Callable[[str], Any]) -> None:
        def change(call: Call) -> None:
            self.world.path = replace(self.world.path, **{key: parse(call[0])})

        self.command(pattern, change, 1)

    def _factor(self, call: Call) -> str:
        return self.format(self.world.true_c_r(Number(rf.LOWEST_HZ, rf.HIGHEST_HZ, "Hz")(call[0])))

    def _twin(self, parameter: str) -> Twin:
        if quoted(parameter) not in self._twins:
            raise Refusal(-224, f"No such twin: choose from {' '.join(self._twins)}")
        return self._twins[quoted(parameter)]

    def _inject(self, call: Call) -> None:
        twin, fault = self._twin(call[0]), quoted(call[1])
        if fault not in FAULTS:
            raise Refusal(-224, f"No such fault: choose from {' '.join(FAULTS)}")
        once = len(call.parameters) < 3 or Choice("ONCE", "HOLD")(call[2]) == "ONCE"
        if len(call.parameters) < 4:
            twin.inject(fault, once=once)
        else:
            twin.inject(fault, once=once, delay_s=Number(0.0, 3600.0, "s")(call[3]))

    def _clear(self, call: Call) -> None:
        for twin in [self._twin(call[0])] if call.parameters else self._twins.values():
            twin.clear_faults()

"""`cab farm up`: a Ray node, the job store, the scheduler and the gateway, for as long as this process."""

import logging
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from cab_shared.errors import FarmError, InputError
from cab_shared.protocol import Address, token_from_environment
from cab_worker.farm.pool import Pool
from cab_worker.farm.process import uninterrupted
from cab_worker.farm.ray_node import RayNode
from cab_worker.farm.service.access import Tls, require_free, require_safe, stored_token
from cab_worker.farm.service.cluster import (
    Cluster,
    ip_for_serving,
    ip_towards,
    ray_settings,
    require_own_ip,
    require_reachable,
)
from cab_worker.farm.service.gateway import Desk, Gateway
from cab_worker.farm.service.job_processes import JobProcesses
from cab_worker.farm.service.lifetime import until_stopped
from cab_worker.farm.service.scheduler import QUICK_JOBS, Scheduler
from cab_worker.farm.service.store import Store

_LOOK_SECONDS = 0.5

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    host: str
    port: int
    state: Path
    cpus: int | None
    node_ip: str | None
    ray_address: str | None
    tls_cert: Path | None
    tls_key: Path | None
    tls_client_ca: Path | None
    insecure: bool


def serve(options: Options) -> None:
    certificates = (options.tls_cert, options.tls_key, options.tls_client_ca)
    tls = Tls(*certificates) if any(certificates) else None
    address = Address(options.host.strip("[]"), options.port, tls is not None)
    require_safe(address, options.insecure)
    require_free(address)
    with until_stopped() as cleanup:
        store = cleanup.enter_context(closing(Store(options.state)))
        if (token := token_from_environment()) is None:
            token = stored_token(path := options.state.absolute() / "token")
            _log.info("The token is in %s; clients and nodes need it in CAB_TOKEN", path)
        with uninterrupted():
            node = cleanup.enter_context(closing(_start_node(options, address, token)))
            processes = cleanup.enter_context(closing(JobProcesses(most_idle=QUICK_JOBS)))
        pool, cluster = _connect(node, options.ray_address is None, cleanup)
        try:
            processes.give_back(processes.take())
        except EOFError:
            raise FarmError("the process that runs jobs did not start; its message is above") from None
        with uninterrupted():
            scheduler = cleanup.enter_context(closing(Scheduler(store, pool, processes)))
            gateway = Gateway(address, token, tls, Desk(store, scheduler, cluster))
            cleanup.callback(gateway.shutdown)
        _log.info("Jobs are kept in %s", options.state.absolute())
        print(f"The farm is up at {replace(address, port=gateway.port)}", flush=True)
        while not (node.has_news(_LOOK_SECONDS) or cluster.lost):
            pass
        raise FarmError("the farm lost its Ray; start the farm again, and its jobs will go on")


def _start_node(options: Options, address: Address, token: str) -> RayNode:
    node_ip = options.node_ip and require_own_ip(options.node_ip)
    if options.ray_address is None:
        settings = ray_settings(token, own_cluster=True)
        return RayNode(settings, node_ip or ip_for_serving(address), options.cpus)
    # A driver must sit on a node of its cluster. With one of our own, the gateway can be on any machine.
    head = _existing_head(options.ray_address)
    require_reachable(head, "check --ray-address")
    settings = ray_settings(token, own_cluster=False)
    return RayNode(settings, node_ip or ip_towards(head), options.cpus or 0, head.endpoint)


def _existing_head(text: str) -> Address:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16) or "/" in host:
        raise InputError(f"--ray-address {text!r:.80}: give the head's HOST:PORT, as `ray start` printed it")
    return Address(host, int(port))


def _connect(node: RayNode, own_cluster: bool, cleanup: ExitStack) -> tuple[Pool, Cluster]:
    address = node.address()
    with uninterrupted():
        cleanup.callback(node.disconnect)
        node.connect(address)
        # On somebody else's cluster, idle actors would keep CPUs from other work.
        pool = cleanup.enter_context(closing(Pool(warm=own_cluster)))
        return pool, cleanup.enter_context(closing(Cluster(address, pool, own_cluster)))

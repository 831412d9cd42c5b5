"""The audit log, links and webhooks outlive a change of master key, a backup and a restore."""

import io
from dataclasses import replace

from dyepack_state.access import audit
from dyepack_state.access.api_keys import create_key
from dyepack_state.access.links import Link, read_link, sign_link
from dyepack_state.access.tenants import create_tenant
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.backup.saving import save_backup
from dyepack_state.keys.sealing import new_secret
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import Store
from dyepack_state.webhooks import deliveries, endpoints
from tests.servers import RedisServer, environment


def test_they_outlive_rotation_and_restore(tmp_path):
    with RedisServer(tmp_path) as redis:
        store = open_store(ServiceSettings.from_env(environment(redis.url, tmp_path)))
        tenant = create_tenant(store, "test").id
        key, _ = create_key(store, tenant)
        entries = [
            audit.AuditEntry("copy.downloaded", key.id, "key", "r", {"recipient": f"lab-{number}"})
            for number in range(3)
        ]
        for entry in entries:
            audit.record(store, tenant, entry)
        link = Link(tenant, "ds_1", "lab-1", key.id, 2e9)
        token = sign_link(store, link)
        endpoint = endpoints.create_endpoint(store, tenant, "https://hooks.invalid/")
        waiting = deliveries.send_test(store, endpoint)

        master_key, backup = new_secret(), io.BytesIO()
        store.keyring.rotate(master_key)
        save_backup(store, backup)
        store.redis.flushall()
        backup.seek(0)
        restored = Store(replace(store.settings, master_key=master_key))
        restore_backup(restored, backup)

        assert audit.list_audit(restored, tenant).items == entries[::-1]
        assert read_link(restored, token) == link
        assert endpoints.get_endpoint(restored, tenant, endpoint.id) == endpoint
        assert deliveries.list_deliveries(restored, endpoint).items == [waiting]
        assert restored.scripts.call("claim_endpoints", "sender", 1, 10)

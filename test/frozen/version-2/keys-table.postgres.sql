create table gateway_idempotency (
  key_hash varchar(64) not null primary key, -- of the caller and their key
  request_hash varchar(64) not null,
  run_id varchar(36) not null,
  expires_at bigint not null, -- milliseconds since 1970
  reply text
);
create index gateway_idempotency_by_expiry on gateway_idempotency (expires_at);

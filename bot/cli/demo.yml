# Sample data for `sayso demo`. Nobody here is real.

people:
  - {email: lead@example.com, name: Sample Lead, title: Payments lead}
  - {email: officer@example.com, name: Sample Officer, title: Compliance officer}
  - {email: deputy@example.com, name: Sample Deputy, title: Compliance deputy}
  - {email: oncall@example.com, name: Sample On-call, title: On call for SRE}
  - {email: member@example.com, name: Sample Member, title: May only see}
  - {email: requester@example.com, name: Sample Requester, title: Is told outcomes}
  - {email: admin@example.com, name: Sample Admin, title: May decide anything}

# As in sayso.yml, except that a channel is a name, made on both platforms.
settings:
  admins: [admin@example.com]
  roles:
    compliance: {members: [officer@example.com, deputy@example.com], channels: [compliance]}
    release: {members: [lead@example.com], channels: [deploys]}
  teams:
    payments: {leads: [lead@example.com], members: [member@example.com], channels: [payments]}
  oncall:
    sre:
      rotation: {people: [oncall@example.com], shift: 7d, start: "2024-01-01T09:00"}
      fallback: role:release
  links: {allow: ["https://git.example.com/"]}
  rules:
    - name: wires
      match: {action: wire.*}
      warning: Money leaves the company, and cannot be called back
      stages: [{assign_to: "team:payments"}, {assign_to: "role:compliance"}]
    - name: large refunds
      match: {action: stripe.refund}
      when: payload.amount > 1000
      assign_to: role:compliance
      quorum: 2
    - name: sanctions need two officers
      match: {action: aml.*}
      assign_to: role:compliance
      quorum: 2
      note: {min_length: 10}
    - name: migrations escalate to on-call
      match: {action: db.migrate}
      assign_to: role:release
      escalate: [{after: 20s, to: "oncall:sre"}]
      grants: {scopes: [once, run, window], max_duration: 4h}

approvals:
  - id: migrate-orders
    title: Add an index to the orders table
    reason: The nightly report times out without it. If nobody answers in 20 seconds, this goes to the on-call.
    action: db.migrate
    payload: {database: orders-primary, statement: CREATE INDEX CONCURRENTLY ON orders (placed_at)}
    requester: requester@example.com
    agent: schema-bot
    run: {id: run_79, step: migrate}
    timeout: 2h
  - id: aml-5512
    title: Clear a sanctions match for Example Trading Ltd
    reason: The name matches a list entry, but the country and registration number differ.
    action: aml.review
    payload: {customer: Example Trading Ltd, match: {list: Sample sanctions list, score: 0.82}}
    requester: requester@example.com
    agent: onboarding-flow
    timeout: 4h
  - id: deploy-2-14
    title: Deploy checkout v2.14 to production
    reason: This one expires in 90 seconds. Leave it, and watch both cards change.
    action: deploy.production
    payload: {service: checkout, version: v2.14.0, deploy_token: sample-value-that-chat-never-shows}
    requester: requester@example.com
    agent: release-pipeline
    assign_to: role:release
    timeout: 90s
  - id: refund-4221
    title: Refund $500 to ACME Corp
    reason: Charged twice on order 4221.
    action: stripe.refund
    payload: {amount: 500, currency: USD, order: ord_4221}
    editable: [amount]
    requester: requester@example.com
    agent: billing-agent
    run: {id: run_81, step: wait_for_lead}
    assign_to: team:payments
    timeout: 1h

usually: {requester: requester@example.com, assign_to: "role:release"}

yours:
  title: Rotate the staging keys
  requester: requester@example.com
  assign_to: team:payments

# Sample data for `sayso demo`. Nobody here is real.

people:
  - {email: lead@example.com, name: Sample Lead, title: Payments lead}
  - {email: officer@example.com, name: Sample Officer, title: Compliance officer}
  - {email: deputy@example.com, name: Sample Deputy, title: Compliance deputy; prefers Teams}
  - {email: oncall@example.com, name: Sample On-call, title: On call for SRE}
  - {email: member@example.com, name: Sample Member, title: May only see}
  - {email: requester@example.com, name: Sample Requester, title: Is told outcomes}
  - {email: admin@example.com, name: Sample Admin, title: May decide anything}

# As in sayso.yml, except that a channel is a name, made on both platforms.
settings:
  admins: [admin@example.com]
  people:
    deputy@example.com: {prefer: msteams}
  roles:
    compliance: {members: [officer@example.com, deputy@example.com], channels: [compliance]}
    release: {members: [lead@example.com], channels: [deploys]}
  teams:
    payments: {leads: [lead@example.com], members: [member@example.com], channels: [payments]}
  oncall:
    sre:
      rotation: {people: [oncall@example.com], shift: 7d, start: "2024-01-01T09:00"}
      fallback: role:release
  defaults: {delegates: anyone}
  links: {allow: ["https://git.example.com/"]}
  types:
    invoice.pay:
      name: Pay an invoice
      title: "Pay {amount} to {vendor}"
      by_hand: true
      required: [vendor, number, amount]
      properties:
        vendor: {title: Vendor, type: string}
        number: {title: Invoice number, type: string, audit: true}
        amount: {title: Amount, type: number, currency: EUR, exclusiveMinimum: 0, maximum: 5000000, audit: true}
        due: {title: Due, type: string, format: date}
        lines:
          title: Lines
          type: array
          items:
            type: object
            required: [what, price]
            properties:
              what: {title: Item, type: string}
              price: {title: Price, type: number, currency: EUR}
    stripe.refund:
      name: Refund a customer
      title: "Refund {amount} to {customer}"
      by_hand: true
      required: [customer, amount, currency]
      properties:
        customer: {title: Customer, type: string}
        amount: {title: Amount, type: number, currency_from: currency, exclusiveMinimum: 0, audit: true}
        currency: {title: Currency, type: string, enum: [USD, EUR, JPY], default: USD}
        order: {title: Order, type: string}
  rules:
    - name: invoices
      match: {action: invoice.pay}
      assign_to: team:payments
    - name: wires
      match: {action: wire.*}
      warning: Money leaves the company, and cannot be called back
      stages: [{assign_to: "team:payments"}, {assign_to: "role:compliance"}]
    - name: large refunds
      match: {action: stripe.refund}
      when: payload.amount > 1000
      assign_to: role:compliance
      quorum: 2
    - name: refunds
      match: {action: stripe.refund}
      assign_to: team:payments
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
    title: Refund $500.00 to ACME Corp
    reason: Charged twice on order 4221.
    action: stripe.refund
    payload: {customer: ACME Corp, amount: 500, currency: USD, order: ord_4221}
    editable: [amount]
    requester: requester@example.com
    agent: billing-agent
    run: {id: run_81, step: wait_for_lead}
    answers_questions: true
    timeout: 1h

usually: {requester: requester@example.com, assign_to: "role:release"}

yours:
  title: Rotate the staging keys
  requester: requester@example.com
  assign_to: team:payments

# More sample requests, for `sayso demo` and for the gallery of cards. Nothing here is real.
- id: script
  title: Free disk space on build-03
  reason: The disk is 97% full, and builds have started to fail.
  action: shell.run
  agent: ops-agent
  payload:
    host: build-03
    script: |
      set -eu
      cd /var/cache/builds
      for dir in */; do
        if [ -f "$dir/.keep" ]; then
          continue
        fi
        du -sh "$dir"
      done
      curl -H 'Authorization: Bearer madeUp2' https://ci.example.com/pause
      rm -rf /var/cache/builds/*/tmp/*
- id: code-edit
  title: Let Claude Code edit billing/refunds.py
  reason: Refunds above the limit were let through.
  action: Edit
  agent: claude-code
  payload:
    file_path: billing/refunds.py
    old_string: |-
      def refund(order, amount):
          if amount > order.total:
              log.warning("too much")
          gateway.refund(order.id, amount)
    new_string: |-
      def refund(order, amount):
          if amount > order.total:
              raise RefundTooLarge(order.id)
          gateway.refund(order.id, amount)
  links: [{label: Pull request 4221, url: "https://git.example.com/shop/billing/pull/4221"}]
- id: wire
  title: Wire 98,000 EUR to Example Supplies GmbH
  reason: Invoice 2291. Their bank details changed last week.
  action: wire.send
  agent: payables-agent
  payload: {payee: Example Supplies GmbH, amount: 98000, currency: EUR, iban: DE00123456780000000000, reference: INV-2291}
- id: invoice
  title: Pay €48,215.50 to Example Office Supplies
  reason: Fitting out the second floor. The goods have arrived.
  action: invoice.pay
  agent: payables-agent
  editable: [amount, due]
  payload:
    vendor: Example Office Supplies
    number: "004512"
    amount: 48215.5
    due: "2030-03-02"
    lines:
      - {what: 24 standing desks, price: 17280}
      - {what: 24 office chairs, price: 10776}
      - {what: 48 monitors, price: 11952}
      - {what: 24 docking stations, price: 4296}
      - {what: Table for the meeting room, price: 2150}
      - {what: 6 whiteboards, price: 894}
      - {what: Cables and adapters, price: 412.75}
      - {what: Assembly on site, price: 1440}
      - {what: Delivery, price: 214.75}
      - {what: Discount for early payment, price: -1200}

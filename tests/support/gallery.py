"""A dozen requests of the kinds that people really send. All of it is sample data."""

import json
from importlib.resources import files

import yaml

DEMO_TYPES = yaml.safe_load(files("bot.cli").joinpath("demo.yml").read_text())["settings"]["types"]
SETTINGS = {
    "types": {"invoice.pay": DEMO_TYPES["invoice.pay"]},
    "public_url": "https://sayso.example.com",
    "links": {"allow": ["https://git.example.com/"]},
    "rules": [{"match": {"action": "wire.*"}, "warning": "Money leaves the company, and cannot be called back"}],
}
PLAN = """Terraform will perform the following actions:

\x1b[1m  # aws_db_instance.orders\x1b[0m must be \x1b[1m\x1b[31mreplaced\x1b[0m
\x1b[31m-\x1b[0m/\x1b[32m+\x1b[0m resource "aws_db_instance" "orders" {
      \x1b[33m~\x1b[0m engine_version = "14.9" -> "16.1"
      \x1b[31m-\x1b[0m multi_az       = true
      \x1b[32m+\x1b[0m storage_type   = "gp3"
    }

\x1b[1mPlan:\x1b[0m 1 to add, 0 to change, 1 to destroy."""
ROLE = "arn:aws:iam::123456789012:role/service-role/ProductionOrdersDatabaseAdministratorAccess"
MAIL = {"to": "customers@example.com", "subject": "Rückruf: Charge 2291", "api_key": "madeUp1"}
MAIL["body"] = (
    "Hello,\n\nplease stop using chargers from batch 2291.\nWe will replace them free of charge.\n\nSample Shop"
)
REQUESTS = {
    "refund": {
        "title": "Refund $500 to ACME Corp",
        "reason": "Charged twice on order 4221.",
        "action": "stripe.refund",
        "agent": "billing-agent",
        "run": {"id": "run_81"},
        "payload": {"amount": 500, "currency": "USD", "order": "ord_4221"},
    },
    "deploy": {
        "title": "Deploy checkout v2.14 to production",
        "reason": "Fixes the rounding of discounts. Staging has run it since Monday.",
        "agent": "release-pipeline",
        "payload": {"service": "checkout", "image": "registry.example.com/checkout@sha256:" + "9f86d081884c7d65" * 4},
        "links": [
            {"label": "Pull request 4221", "url": "https://git.example.com/shop/checkout/pull/4221"},
            {"label": "Dashboard", "url": "https://elsewhere.example.net/d/checkout"},
        ],
    },
    "sql": {
        "title": "Move lapsed trials to the free plan",
        "reason": "About 1,200 rows.",
        "payload": {
            "database": "postgres://app:madeUp3@db.example.com/shop",
            "sql": "UPDATE accounts\n   SET plan = 'free'\n WHERE trial_ends < now()\n   AND plan = 'trial';",
        },
    },
    "terraform": {
        "title": "Apply the plan for orders-db",
        "reason": "Upgrade to PostgreSQL 16.",
        "payload": {"plan": PLAN},
    },
    "email": {"title": "Send a recall notice", "agent": "support-agent", "payload": {"arguments": json.dumps(MAIL)}},
    "payments": {
        "title": "Pay this week's suppliers",
        "payload": {
            "payments": [
                {"to": f"Sample Supplier {n}", "amount": 1250 * n, "ref": f"INV-22{n:02}"} for n in range(1, 13)
            ],
            "total": 97500,
            "currency": "EUR",
        },
    },
    "access": {
        "title": "Give Sample Requester admin on orders-db",
        "reason": "To find the slow query behind incident 77.",
        "duration": "7h",
        "payload": {"role": ROLE, "before": {"access": "read", "mfa": True}, "after": {"access": "admin", "mfa": True}},
    },
    "chinese": {
        "title": "向示例贸易有限公司退款 ¥58,000",
        "reason": "客户在订单 4221 上被重复扣款。财务部已核对银行流水，确认两笔款项均已到账，现申请退还其中一笔。",
        "payload": {"收款方": "示例贸易有限公司", "金额": 58000, "币种": "人民币"},
    },
    "arabic": {
        "title": "استرداد 5,000 ريال لشركة المثال",
        "reason": "تم خصم المبلغ مرتين في الطلب 4221. راجع قسم المالية كشف الحساب وأكد ذلك.",
        "payload": {"payee": "شركة المثال للتجارة", "amount": 5000, "currency": "SAR"},
    },
    "huge": {
        "title": "Delete 4,000 inactive accounts",
        "reason": "None has signed in for three years.",
        "payload": {"accounts": [{"id": n, "email": f"sample{n}@example.com"} for n in range(4000)], "dry_run": False},
    },
} | {each.pop("id"): each for each in yaml.safe_load(files("bot.cli").joinpath("demo_requests.yml").read_text())}

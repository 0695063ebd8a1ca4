"""The settings of connectors."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from bot.config.chat import Headers, Text, Url, check_signing_secret
from bot.domain.common.errors import suggest
from bot.domain.rules.expressions import Expression
from bot.schemas.requests import Ask
from bot.schemas.validation import Assignees, Duration, Strict, Strings, checked, refusal

# The variables of an expression over an incoming webhook, and of an expression over a decision.
WEBHOOK_VARIABLES = ("body", "headers")
DECISION_VARIABLES = ("approval", "approved", "note")
OnWebhook = Annotated[str, checked(lambda source: Expression(source, WEBHOOK_VARIABLES))]
OnDecision = Annotated[str, checked(lambda source: Expression(source, DECISION_VARIABLES))]


class Connector(Strict):
    assign_to: Assignees = Field((), description="Who decides when the runtime names nobody that we know.")
    assignees: dict[str, Assignees] = Field(
        {}, description="Our assignees, by the runtime's id for a user, role or team."
    )


class Polled(Connector):
    url: Url
    poll: Duration = timedelta(seconds=10)


class QuantumSettings(Polled):
    kind: Literal["quantum"]
    api_key: Text
    webhook_secret: Text
    header: Text = Field("X-Quantum-Signature", description="Where the signature is.")
    poll: Duration = timedelta(seconds=30)
    reject_on_timeout: bool = Field(True, description="If false, an expiry here leaves the step to its `onTimeout`.")


class TriggoSettings(Polled):
    kind: Literal["triggo"]
    api_key: Text


class AlmytySettings(Polled):
    kind: Literal["almyty"]
    api_key: Text
    organization_id: Text | None = None


class ExecutorSettings(Polled):
    kind: Literal["executor"]
    api_key: Text
    workspace_id: Text


class RunAgentsSettings(Polled):
    kind: Literal["runagents"]
    api_key: Text
    prefix: Text = "/approvals/requests"
    webhook_secret: Text | None = None
    header: Text = Field("Authorization", description="Where the webhook carries its secret.")


class AirflowSettings(Polled):
    kind: Literal["airflow"]
    username: Text | None = None
    password: Text | None = None
    api_key: Text | None = Field(None, description="A ready token, in place of a user name and password.")
    approve_options: Strings = ("Approve", "Yes")
    reject_options: Strings = ("Reject", "No")

    @model_validator(mode="after")
    def _can_sign_in(self) -> Self:
        if not self.api_key and not (self.username and self.password):
            raise refusal("give username and password, or a token as api_key")
        return self


class ResumeSettings(Strict):
    url: OnWebhook = Field(description="An expression over the webhook. The URL must lie under callbacks.allow.")
    url_if_not_approved: OnWebhook | None = Field(
        None, description="Likewise, for every ending but a yes. Set it if a call to `url` proceeds whatever it says."
    )
    # No GET or PUT: the HTTP client repeats those after a lost reply, which could resume the next gate.
    method: Literal["POST", "PATCH"] = "POST"
    headers: Headers = Field({})
    body: dict[str, OnDecision] = Field(
        {"approved": "approved", "status": "approval.status", "note": "note"},
        description="JSON fields, as expressions.",
    )

    @model_validator(mode="after")
    def _urls_differ(self) -> Self:
        if self.url_if_not_approved == self.url:
            raise refusal("this is the same as `url`; name the URL that stops the run", "url_if_not_approved")
        return self


class WebhookSettings(Connector):
    kind: Literal["webhook"]
    webhook_secret: Text
    verify: Literal["standard", "hmac", "token"] = "standard"
    header: Text | None = Field(None, description="Where the signature or token is, for `hmac` and `token`.")
    when: OnWebhook | None = Field(None, description="Other events are acknowledged and ignored.")
    cancel_when: OnWebhook | None = Field(None, description="Such an event cancels the request that it names.")
    map: dict[str, OnWebhook] = Field(
        {}, description="The fields of an ask, as expressions. By default the body is one."
    )
    resume: ResumeSettings | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if unknown := self.map.keys() - Ask.model_fields.keys():
            name = unknown.pop()
            raise refusal(f"an ask has no such field. {suggest(name, Ask.model_fields)}", "map", name)
        if self.map and not self.map.keys() & {"title", "reason"}:
            raise refusal("add an expression for the title", "map")
        if self.cancel_when and self.map and not self.map.keys() & {"id", "supersede_key"}:
            raise refusal("map `id` or `supersede_key`, so that an event can say what to cancel", "cancel_when")
        if self.verify == "hmac" and not self.header:
            raise refusal("name the header that holds the signature", "header")
        if self.verify == "standard":
            try:
                check_signing_secret(self.webhook_secret)
            except ValueError as error:
                raise refusal(f"{error}; or set verify to hmac or token", "webhook_secret") from None
        return self


AnyRuntime = (
    WebhookSettings
    | QuantumSettings
    | TriggoSettings
    | AlmytySettings
    | ExecutorSettings
    | RunAgentsSettings
    | AirflowSettings
)
# Each model's `kind` is a Literal of one value.
_MODEL_BY_KIND = {get_args(model.model_fields["kind"].annotation)[0]: model for model in get_args(AnyRuntime)}


def _validate_by_kind(value: Any) -> Any:
    """Return a runtime's settings as the model for its `kind`.

    Picking the model here, and not in pydantic's union, keeps the model's name out of the paths in errors.
    """
    kind = str(value.get("kind", "")) if isinstance(value, dict) else ""
    if kind not in _MODEL_BY_KIND:
        raise refusal(f"say which kind of runtime this is. {suggest(kind, _MODEL_BY_KIND)}", "kind")
    return _MODEL_BY_KIND[kind].model_validate(value)


RuntimeSettings = Annotated[AnyRuntime, BeforeValidator(_validate_by_kind)]

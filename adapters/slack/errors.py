"""Which of our kinds of failure each of Slack's error strings is.

A string that is in no list may have taken effect, since Slack warns that its own lists are incomplete. It says that
`fatal_error` and `internal_error` may follow a partial success, and leaves that open for a few more, such as
`service_unavailable` and `update_failed`.
"""

from adapters import http
from bot.core.ports import BadCredentials, Failure, GiveUp, MayHaveHappened, PayloadRefused, RetryLater
from bot.domain.deliveries.delivery import quoting

# Nothing happened, and the same call may work later.
_TEMPORARY = {
    *("org_login_required", "team_added_to_org", "external_channel_migrating"),
    *("hash_conflict", "streaming_state_conflict"),
}
# Slack could not read the HTTP request. Every call is framed alike, so a smaller card would not help.
_UNREADABLE_REQUEST = {
    *("request_timeout", "invalid_charset", "invalid_form_data", "invalid_post_type", "missing_post_type"),
    *("invalid_arg_name", "invalid_array_arg", "insecure_request"),
}
# The token, the app's installation or the workspace is at fault, so the queue is kept until that is mended.
_SET_UP = {
    *("invalid_auth", "not_authed", "missing_args", "token_revoked", "token_expired", "account_inactive"),
    *("missing_scope", "not_allowed_token_type", "no_permission", "access_denied", "team_access_not_granted"),
    *("accesslimited", "ekm_access_denied", "two_factor_setup_required", "enterprise_is_restricted"),
    *("forbidden_team", "plan_upgrade_required", "deprecated_endpoint", "method_deprecated"),
}
# Something that we sent is at fault. The minimal card has no metadata, and leaves out most of the request's text.
_OUR_PAYLOAD = {
    *("invalid_arguments", "invalid_blocks", "invalid_blocks_format", "invalid_message", "invalid_view"),
    *("msg_blocks_too_long", "msg_too_long", "view_too_large", "no_text", "markdown_text_conflict"),
    *("invalid_metadata_format", "invalid_metadata_schema", "metadata_too_large", "metadata_must_be_sent_from_app"),
    *("invalid_attachments", "too_many_attachments", "attachment_payload_limit_exceeded", "too_many_contact_cards"),
    *("as_user_not_supported", "cant_broadcast_message", "no_dual_broadcast_content_update"),
    *("duplicate_external_id", "missing_profile_id", "invalid_cursor", "invalid_limit", "too_many_users"),
    # Sayso attaches no files, but a request's text may link to one.
    *("blocked_file_type", "file_deleted", "file_is_deleted", "file_not_found", "file_share_limit_reached"),
    *("max_file_sharing_exceeded", "missing_file_data", "slack_connect_blocked_file_type"),
    *("slack_connect_canvas_sharing_blocked", "slack_connect_clip_sharing_blocked"),
    *("slack_connect_file_link_sharing_blocked", "slack_connect_file_upload_sharing_blocked"),
    "slack_connect_lists_sharing_blocked",
}
# The person or the user group that we named is not there for us.
_NOBODY_THERE = {"user_not_found", "users_not_found", "user_not_visible", "user_disabled", "no_such_subteam"}
# This conversation, message or view cannot be written to. So too for every string that starts `restricted_action`.
_PERMANENT = {
    *("channel_not_found", "not_in_channel", "is_archived", "is_inactive", "team_not_found", "user_not_in_channel"),
    *("messages_tab_disabled", "app_access_restricted", "cannot_dm_bot", "posting_to_channel_denied"),
    *("message_not_found", "cant_update_message", "edit_window_closed", "block_mismatch"),
    *("thread_not_found", "cannot_reply_to_message", "not_found", "not_enabled", "not_implemented"),
    *("invalid_trigger_id", "expired_trigger_id", "exchanged_trigger_id"),
}

# For the causes where the doctor's and the start's usual advice, to check the token or the network, would mislead.
_FIXES = {
    "enterprise_is_restricted": "install the app in a workspace, not across the organisation, and use that token",
    "plan_upgrade_required": "user groups need a paid plan; until then, list their people by e-mail",
    "forbidden_team": "this workspace may not use Socket Mode; take clicks over HTTP",
    **dict.fromkeys(("org_login_required", "team_added_to_org"), "wait until Slack has migrated the workspace"),
    **dict.fromkeys(("deprecated_endpoint", "method_deprecated"), "Slack has retired this method; upgrade Sayso"),
    **dict.fromkeys(_UNREADABLE_REQUEST, "check that no proxy alters or cuts short the calls to Slack"),
}


class MessageLimitReached(RetryLater):
    """The whole workspace has sent more messages than Slack allows it, and Slack does not say for how long.

    It has no `after`. That would count as a throttle and not as a failure, so for a quarter of an hour no DM would go
    to Teams and no approval would escalate. `SlackApi` keeps the long wait instead.
    """

    fix = "the workspace has reached Slack's limit on messages; wait, or change its plan"

    def __init__(self) -> None:
        super().__init__("message_limit_exceeded")


def failure_of(answer: http.Answer, *, is_look_up: bool = False) -> Failure:
    """Return our failure for an answer that is not ok, with the fix if its cause is known."""
    data = answer.json
    error = str(data.get("error") or "") if isinstance(data, dict) else ""
    if answer.status == 429 or error in ("ratelimited", "rate_limited"):
        return RetryLater("ratelimited", answer.retry_after or 1.0)
    if error == "message_limit_exceeded":
        return MessageLimitReached()
    if not error:
        return MayHaveHappened(answer.refusal).with_wait(answer.retry_after)
    # With Slack's pointer, or the scope that is needed.
    reason = quoting(error, answer.error_text.removeprefix(error).lstrip(": "))
    failure = _failure_for(error, reason, is_look_up=is_look_up)
    return failure.with_fix(_FIXES.get(error, "")).with_wait(answer.retry_after)


def _failure_for(error: str, reason: str, *, is_look_up: bool) -> Failure:
    """Return the kind of failure that an error string stands for.

    A look-up that gives up is read as "no such account" or "an empty group", which can void votes. So it gives up only
    if the error is about the person or the group itself.
    """
    if error in _TEMPORARY or error in _UNREADABLE_REQUEST:
        return RetryLater(reason)
    if error in _SET_UP:
        return BadCredentials(reason)
    if error in _OUR_PAYLOAD:
        return PayloadRefused(reason)
    if error in _NOBODY_THERE:
        return GiveUp(reason)
    if error in _PERMANENT or error.startswith("restricted_action"):
        if is_look_up:
            return BadCredentials(reason)
        return GiveUp(reason, gone=error == "message_not_found")
    return MayHaveHappened(reason)

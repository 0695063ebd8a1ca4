# The Slack app, for Socket Mode. Paste this at https://api.slack.com/apps under "From a manifest".
display_information:
  name: Sayso
  description: Holds a risky step until the right person approves it
  background_color: "#0f7b63"
features:
  bot_user:
    display_name: Sayso
    always_online: true
  app_home:
    home_tab_enabled: true
    messages_tab_enabled: true # without it, DMs cannot be posted
    messages_tab_read_only_enabled: false # or /approvals could not be typed there
  slash_commands:
    - command: /approvals
      description: See what waits for you, or ask for an approval
      usage_hint: "list | mine | show ID | cancel ID | ask | away | back | web | help"
      should_escape: false
oauth_config:
  scopes:
    bot:
      - chat:write # post and update cards, in channels and DMs
      - commands # /approvals
      - users:read # check that a clicker is an active member of this workspace
      - users:read.email # know them by e-mail, and find whom to DM
      - metadata.message:read # find a card that was posted although Slack's reply was lost
      - groups:read # hear that a private channel's id has changed, so that its cards are still updated
      - usergroups:read # slack-group: members; drop it if you have none
settings:
  event_subscriptions:
    bot_events: [app_home_opened, channel_id_changed, message_metadata_posted]
    metadata_subscriptions:
      - app_id: "*" # the app has no id until it is made; Sayso ignores other apps' posts
        event_type: sayso_card
  interactivity:
    is_enabled: true
  socket_mode_enabled: true
  org_deploy_enabled: false
  token_rotation_enabled: false

# Deploys only after a yes in Slack or Teams. Copy it to .github/workflows/.
name: Deploy
on:
  push:
    branches: [main]
permissions:
  contents: read
jobs:
  deploy:
    runs-on: ubuntu-latest
    timeout-minutes: 60 # longer than the approval's timeout and the deploy together
    steps:
      - uses: actions/checkout@v4
      - name: Install sayso-client
        # Put your copy of Sayso here, pinned to a commit.
        run: pipx install "git+https://git.example.com/sayso.git@COMMIT#subdirectory=client"
      - name: Deploy, once approved
        # Text that others write goes through the environment. An expression inside `run` would become shell code.
        env:
          SAYSO_URL: ${{ vars.SAYSO_URL }}
          SAYSO_API_KEY: ${{ secrets.SAYSO_API_KEY }}
          COMMIT_MESSAGE: ${{ github.event.head_commit.message }}
        # With exec, the signal of a cancelled job reaches sayso-ask, which then cancels the approval.
        run: |
          exec sayso-ask "Deploy $GITHUB_REPOSITORY to production" \
            --to team:payments --timeout 30m --action deploy.production --agent github-actions \
            --run "$GITHUB_RUN_ID" --reason="$COMMIT_MESSAGE" \
            --link "Commit=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY/commit/$GITHUB_SHA" \
            -- ./deploy.sh "$GITHUB_SHA"

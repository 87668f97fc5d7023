#!/bin/sh
# A room from creation to its close, with curl. Against `roomkit demo`, with the key that it prints:
#
#   ROOMKIT_KEY=demo_... sh examples/curl.sh
set -eu
: "${ROOMKIT_KEY:?set it to an API key}" "${ROOMKIT_URL:=http://127.0.0.1:8000}"
: "${PERSON:=ws_advisor}" "${ASSISTANT:=ai_support}"

api() {
    method=$1 path=$2
    shift 2
    curl --silent --show-error --fail-with-body --write-out '\n' --request "$method" \
        --header "Authorization: Bearer $ROOMKIT_KEY" --header 'Content-Type: application/json' \
        "$ROOMKIT_URL$path" "$@"
}

created=$(api POST /rooms --data '{"metadata": {"topic": "opening hours"}}')
room=$(echo "$created" | sed 's/^{"id":"\([^"]*\)".*/\1/')

api POST "/rooms/$room/channels" --data "{\"channel_id\": \"$PERSON\"}"
api POST "/rooms/$room/channels" --data "{\"channel_id\": \"$ASSISTANT\"}"

# This returns once the AI has answered. Sent again with the same key, it is stored once.
api POST "/rooms/$room/events" --header 'Idempotency-Key: question-1' \
    --data "{\"channel_id\": \"$PERSON\", \"content\": {\"type\": \"text\", \"text\": \"Are you open?\"}}"
api GET "/rooms/$room/timeline"

api POST "/rooms/$room/escalate" --data '{"reason": "They want to speak to a person."}'
api POST "/rooms/$room/close"

# First run ./make-secrets. See docs/how-to/deploy.md.
name: neurochorus

services:
  neurochorus:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command:
      - serve
      - --host=${NEUROCHORUS_HOST:-127.0.0.1}
      - --port=8000
      - --room=${ROOM:-main}
      - --data-dir=/data
      - --mqtt=mqtt://127.0.0.1:1883
      - --log-json
    environment:
      NEUROCHORUS_TOKEN_FILE: /run/secrets/token
      NEUROCHORUS_MQTT_USERNAME: ${ROOM:-main}
      NEUROCHORUS_MQTT_PASSWORD_FILE: /run/secrets/room-password
    secrets: [token, room-password]
    network_mode: host # LSL's discovery does not cross Docker's bridge
    volumes:
      - data:/data
    ulimits:
      nofile: 16384 # each stream takes about 11
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    init: true
    restart: unless-stopped
    depends_on: [mosquitto]

  mosquitto:
    image: eclipse-mosquitto:2.0
    entrypoint: [sh, /setup/start, /setup, /run/secrets, /mosquitto/data]
    environment:
      ROOM: ${ROOM:-main}
    secrets: [room-password, reader-password]
    network_mode: host
    volumes:
      - ./mosquitto:/setup:ro
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

volumes:
  data:

secrets:
  token:
    file: secrets/token
  room-password:
    file: secrets/room-password
  reader-password:
    file: secrets/reader-password
